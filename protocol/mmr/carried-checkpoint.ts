// An inclusion receipt signs one peak, so receipts under different peaks need not be of one log.
// The checkpoint that has all of those peaks travels in each receipt's unprotected header, which a
// verifier that does not know the label passes over.
import { decodeSign1, encodeSign1, type Sign1 } from '../cose/sign1.js';
import { VerificationError } from '../errors.js';

/** A private-use label of Airlock's. */
const CHECKPOINT = -80002;

export function withCheckpoint(receipt: Uint8Array, checkpoint: Uint8Array): Uint8Array {
  const cose = decodeSign1(receipt);
  return encodeSign1({ ...cose, unprotected: cose.unprotected.set(CHECKPOINT, checkpoint) });
}

/** Verifies nothing. */
export function carriedCheckpoint({ unprotected }: Sign1): Uint8Array | undefined {
  const checkpoint = unprotected.get(CHECKPOINT);
  if (checkpoint === undefined || checkpoint instanceof Uint8Array) return checkpoint;
  throw new VerificationError('PROOF_MALFORMED', "the log receipt's checkpoint is not bytes");
}
