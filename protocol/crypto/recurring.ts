// For signatures that come again and again: a log's on a peak or a checkpoint, and a witness's.
import { remembering } from '../recall.js';
import { type PublicKey, verifySignature } from './index.js';

const recall = remembering(32);

function verify(
  signature: Uint8Array,
  message: Uint8Array,
  publicKey: Uint8Array,
  algorithm: PublicKey['algorithm'],
): boolean {
  return verifySignature({ algorithm, publicKey }, signature, message);
}

/** `verifySignature`, with the latest verdicts kept by the bytes of signature, message and key. */
export const verifyRecurring: typeof verifySignature = (key, signature, message) =>
  recall(verify, signature, message, key.publicKey, key.algorithm);
