import { concat, EMPTY } from '../bytes.js';
import { type CborMap, decodeCbor, encodeCbor, readCbor } from '../cbor.js';
import { parseAs } from '../errors.js';

/** Header labels (RFC 9052 section 3.1). */
export const HEADER = { alg: 1, crit: 2, contentType: 3 } as const;

/** Algorithm identifiers (RFC 9053). */
export const ALGORITHM = { EdDSA: -8, ES256: -7, ES384: -35 } as const;

const TAG_18 = 0xd2;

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

/** The bytes that a COSE_Sign1 signature covers (RFC 9052 section 4.4). */
export function toBeSigned(protectedBytes: Uint8Array, payload: Uint8Array): Uint8Array {
  return encodeCbor(['Signature1', protectedBytes, EMPTY, payload]);
}

export function encodeSign1(parts: Sign1Parts, { tagged = true } = {}): Uint8Array {
  const array = encodeCbor([
    parts.protectedBytes,
    parts.unprotected,
    parts.payload,
    parts.signature,
  ]);
  return tagged ? concat(Uint8Array.of(TAG_18), array) : array;
}

/** Checks the shape only. Whether the tag is required is the caller's rule. */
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
