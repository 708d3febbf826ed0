// An inclusion receipt signs one peak, so receipts under different peaks need not be of one log.
// The checkpoint that has all of those peaks travels in each receipt's unprotected header, which a
// verifier that does not know the label passes over.
import { concat } from '../bytes.js';
import { encodeCbor } from '../cbor.js';
import { bytesHead, head, join, MAJOR } from '../cbor-parts.js';
import { decodeSign1, encodeSign1, joinSign1, type Sign1 } from '../cose/sign1.js';
import { VerificationError } from '../errors.js';
import type { InclusionProof } from './inclusion.js';
import { inclusionProofParts } from './inclusion-receipt.js';
import { INCLUSION, type Seal } from './receipt.js';

/** A private-use label of Airlock's. */
const CHECKPOINT = -80002;

export function withCheckpoint(receipt: Uint8Array, checkpoint: Uint8Array): Uint8Array {
  const cose = decodeSign1(receipt);
  return encodeSign1({ ...cose, unprotected: cose.unprotected.set(CHECKPOINT, checkpoint) });
}

/** The header of a receipt with one proof, up to that proof, as the first of two pairs. */
const OPENING = concat(head(MAJOR.map, 2), INCLUSION.opening.subarray(1), head(MAJOR.array, 1));
const LABEL = encodeCbor(CHECKPOINT);

/** What `withCheckpoint` makes of `encodeInclusionReceipt(proof, peak)`, with nothing decoded on the way. */
export function encodeWithCheckpoint(
  proof: InclusionProof,
  peak: Seal,
  checkpoint: Uint8Array,
): Uint8Array {
  const encoded = join(inclusionProofParts(proof));
  const header = [OPENING, bytesHead(encoded), encoded, LABEL, bytesHead(checkpoint), checkpoint];
  return joinSign1(peak, header, null);
}

/** Verifies nothing. */
export function carriedCheckpoint({ unprotected }: Sign1): Uint8Array | undefined {
  const checkpoint = unprotected.get(CHECKPOINT);
  if (checkpoint === undefined || checkpoint instanceof Uint8Array) return checkpoint;
  throw new VerificationError('PROOF_MALFORMED', "the log receipt's checkpoint is not bytes");
}
