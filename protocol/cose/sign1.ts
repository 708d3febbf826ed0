import { EMPTY } from '../bytes.js';
import { type CborMap, decodeCbor, encodeCbor, readCbor } from '../cbor.js';
import { bytesHead, head, join, MAJOR } from '../cbor-parts.js';
import { parseAs } from '../errors.js';

/** Header labels (RFC 9052 section 3.1). */
export const HEADER = { alg: 1, crit: 2, contentType: 3 } as const;

/** Algorithm identifiers (RFC 9053). */
export const ALGORITHM = { EdDSA: -8, ES256: -7, ES384: -35 } as const;

const TAG_18 = 0xd2;
const TAG = Uint8Array.of(TAG_18);
const FOUR_ITEMS = head(MAJOR.array, 4);
const CONTEXT = encodeCbor('Signature1');
const NO_EXTERNAL_AAD = encodeCbor(EMPTY);
const NO_HEADERS = encodeCbor(new Map());
const DETACHED = encodeCbor(null);

export interface Sign1Parts {
  protectedBytes: Uint8Array;
  unprotected: CborMap;
  /** Null when the payload is detached. */
  payload: Uint8Array | null;
  signature: Uint8Array;
}

export interface Sign1 extends Sign1Parts {
  tagged: boolean;
  protected: CborMap;
  protectedSorted: boolean;
}

/**
 * The bytes that a COSE_Sign1 signature covers (RFC 9052 section 4.4).
 * @example
 * ```js
 * import { toBeSigned } from 'airlock-tee/cose';
 * const protectedBytes = Uint8Array.of(0xa1, 0x01, 0x27); // {alg: EdDSA}
 * const signature = signer.sign(toBeSigned(protectedBytes, payload));
 * ```
 */
export function toBeSigned(protectedBytes: Uint8Array, payload: Uint8Array): Uint8Array {
  return join([
    FOUR_ITEMS,
    CONTEXT,
    bytesHead(protectedBytes),
    protectedBytes,
    NO_EXTERNAL_AAD,
    bytesHead(payload),
    payload,
  ]);
}

/**
 * Encodes a COSE_Sign1 whose signature is made already.
 * @example
 * ```js
 * import { encodeSign1 } from 'airlock-tee/cose';
 * const message = encodeSign1({ protectedBytes, unprotected: new Map(), payload, signature });
 * ```
 */
export function encodeSign1(parts: Sign1Parts, { tagged = true } = {}): Uint8Array {
  const unprotected = parts.unprotected.size === 0 ? NO_HEADERS : encodeCbor(parts.unprotected);
  const encoded = joinSign1(parts, [unprotected], parts.payload);
  return tagged ? encoded : encoded.slice(1);
}

/**
 * A tagged COSE_Sign1 whose unprotected header is encoded already, in parts.
 * @example
 * ```js
 * import { joinSign1 } from 'airlock-tee/cose';
 * const emptyMap = Uint8Array.of(0xa0);
 * const message = joinSign1({ protectedBytes, signature }, [emptyMap], payload);
 * ```
 */
export function joinSign1(
  { protectedBytes, signature }: Pick<Sign1Parts, 'protectedBytes' | 'signature'>,
  unprotected: readonly Uint8Array[],
  payload: Uint8Array | null,
): Uint8Array {
  return join([
    TAG,
    FOUR_ITEMS,
    bytesHead(protectedBytes),
    protectedBytes,
    ...unprotected,
    payload ? bytesHead(payload) : DETACHED,
    payload ?? EMPTY,
    bytesHead(signature),
    signature,
  ]);
}

/**
 * Checks the shape only. Whether the tag is required is the caller's rule.
 * @example
 * ```js
 * import { ALGORITHM, decodeSign1, HEADER } from 'airlock-tee/cose';
 * decodeSign1(message).protected.get(HEADER.alg) === ALGORITHM.EdDSA; // => true
 * ```
 */
export function decodeSign1(bytes: Uint8Array): Sign1 {
  return parseAs('COSE_DECODE_FAILED', 'the COSE_Sign1 structure', () => {
    if (bytes.length === 0) throw new Error('it is empty');
    const tagged = bytes[0] === TAG_18;
    const array = decodeCbor(tagged ? bytes.subarray(1) : bytes);
    if (!Array.isArray(array) || array.length !== 4) throw new Error('not an array of four items');
    const [protectedBytes, unprotected, payload, signature] = array;
    if (!(protectedBytes instanceof Uint8Array))
      throw new Error('the protected header is not bytes');
    if (!(unprotected instanceof Map)) throw new Error('the unprotected header is not a map');
    if (payload !== null && !(payload instanceof Uint8Array))
      throw new Error('the payload is not bytes');
    if (!(signature instanceof Uint8Array)) throw new Error('the signature is not bytes');

    // RFC 9052 section 3: an empty byte string stands for an empty map.
    const header =
      protectedBytes.length === 0 ? { value: new Map(), sorted: true } : readCbor(protectedBytes);
    if (!(header.value instanceof Map)) throw new Error('the protected header is not a map');
    return {
      tagged,
      protectedBytes,
      protected: header.value,
      protectedSorted: header.sorted,
      unprotected,
      payload,
      signature,
    };
  });
}
