// What COSE receipts of inclusion and of consistency have in common.
import * as v from 'valibot';
import { concat } from '../bytes.js';
import { decodeCbor, encodeCbor } from '../cbor.js';
import { head, MAJOR } from '../cbor-parts.js';
import {
  ALGORITHM,
  decodeSign1,
  HEADER,
  joinSign1,
  type Sign1,
  toBeSigned,
} from '../cose/sign1.js';
import { hasHighS } from '../crypto/high-s.js';
import type { PublicKey, Signer } from '../crypto/index.js';
import { verifyRecurring } from '../crypto/recurring.js';
import { InputError, parseAs } from '../errors.js';
import { bytes, conform, type Schema, uint64 } from '../schema.js';

const VDS = 395;
const VDP = 396;
/** Requested by the draft, not yet assigned. */
const MMR_SHA256 = 3;

export interface ReceiptKind {
  /** The key under `vdp` that holds the proofs. */
  proofs: number;
  /** The protected header that says which place in the log is signed. */
  position: number;
  /** The unprotected header `{vdp: {proofs: …}}`, up to the array of proofs. */
  opening: Uint8Array;
  /** The protected header `{alg, vds, position: …}`, up to the position's value. */
  headers: Record<Signer['algorithm'], Uint8Array>;
}

function receiptKind(proofs: number, position: number): ReceiptKind {
  const onePair = head(MAJOR.map, 1);
  const header = (alg: number): Uint8Array =>
    concat(
      head(MAJOR.map, 3),
      ...[HEADER.alg, alg, VDS, MMR_SHA256, position].map((item) => encodeCbor(item)),
    );
  return {
    proofs,
    position,
    opening: concat(onePair, encodeCbor(VDP), onePair, encodeCbor(proofs)),
    headers: { EdDSA: header(ALGORITHM.EdDSA), ES256: header(ALGORITHM.ES256) },
  };
}

/** Its position is the index of the peak, under a private-use label of Airlock's. */
export const INCLUSION: ReceiptKind = receiptKind(-1, -80001);
/** Its position is the new size, under the label that the draft's author uses. */
export const CONSISTENCY: ReceiptKind = receiptKind(-2, -65933);

export const hashes: Schema<Uint8Array[]> = v.pipe(v.array(bytes(32, 32)), v.maxLength(64));

/** A signature over a peak or an accumulator, to which any fitting proofs can be attached. */
export interface Seal {
  protectedBytes: Uint8Array;
  signature: Uint8Array;
}

export function seal(
  kind: ReceiptKind,
  position: bigint,
  payload: Uint8Array,
  signer: Signer,
): Seal {
  const protectedBytes = concat(kind.headers[signer.algorithm], head(MAJOR.uint, position));
  return { protectedBytes, signature: signer.sign(toBeSigned(protectedBytes, payload)) };
}

/** Each of `proofs` is encoded already, in parts. */
export function encodeReceipt(
  kind: ReceiptKind,
  sealed: Seal,
  proofs: readonly (readonly Uint8Array[])[],
): Uint8Array {
  const unprotected = [kind.opening, head(MAJOR.array, proofs.length)];
  for (const parts of proofs) {
    let length = 0;
    for (const part of parts) length += part.length;
    unprotected.push(head(MAJOR.bytes, length));
    for (const part of parts) unprotected.push(part);
  }
  return joinSign1(sealed, unprotected, null);
}

export interface LogReceipt<Proof> {
  cose: Sign1;
  proofs: [Proof, ...Proof[]];
  position: bigint | undefined;
}

const MAX_RECEIPT_BYTES = 1 << 20;

/** Proofs are applied before any signature is checked, and a hundred bytes can cost a millisecond. */
const proofList = v.pipe(v.array(bytes()), v.maxLength(256, 'it chains more than 256 proofs'));

const positionSchema = v.optional(uint64);

export function decodeReceipt<Proof>(
  kind: ReceiptKind,
  receipt: Uint8Array,
  schema: Schema<Proof>,
): LogReceipt<Proof> {
  return parseAs('PROOF_MALFORMED', 'the log receipt', () => {
    if (receipt.length > MAX_RECEIPT_BYTES) throw new Error(`over ${MAX_RECEIPT_BYTES} bytes`);
    const cose = decodeSign1(receipt);
    if (!cose.tagged) throw new Error('CBOR tag 18 is missing');
    if (cose.payload !== null) throw new Error('the payload is not detached');
    if (cose.protected.get(VDS) !== MMR_SHA256) throw new Error('vds is not MMR_SHA256 (3)');
    if (cose.protected.has(HEADER.crit)) throw new Error('it has critical headers');
    if (cose.protected.get(HEADER.alg) === ALGORITHM.ES256 && hasHighS(cose.signature))
      throw new Error('its ES256 signature is not in low-S form');

    const vdp = cose.unprotected.get(VDP);
    const held = vdp instanceof Map ? vdp.get(kind.proofs) : undefined;
    // Revision -02 has a bare consistency proof where later ones have an array.
    const list = kind === CONSISTENCY && held instanceof Uint8Array ? [held] : (held ?? []);
    const [first, ...rest] = conform(proofList, list).map((proof) =>
      conform(schema, decodeCbor(proof)),
    );
    if (first === undefined) throw new Error('it holds no proof of this kind');
    const position = conform(positionSchema, cose.protected.get(kind.position));
    return { cose, proofs: [first, ...rest], position };
  });
}

/** The one of `keys` that signed `payload`, if any did. */
export function findSigner(
  cose: Sign1,
  payload: Uint8Array,
  keys: readonly PublicKey[],
): PublicKey | undefined {
  const alg = cose.protected.get(HEADER.alg);
  if (alg !== ALGORITHM.EdDSA && alg !== ALGORITHM.ES256) {
    throw new InputError('UNSUPPORTED_ALGORITHM', 'the log receipt uses neither EdDSA nor ES256');
  }
  const message = toBeSigned(cose.protectedBytes, payload);
  return keys.find(
    (key) => ALGORITHM[key.algorithm] === alg && verifyRecurring(key, cose.signature, message),
  );
}
