// A witness's Ed25519 signature on a checkpoint, with its time (c2sp.org/tlog-cosignature).
import { utf8, view } from '../bytes.js';
import { verifyRecurring } from '../crypto/recurring.js';
import { VerificationError } from '../errors.js';
import type { NoteKey } from './keys.js';
import { type Note, type NoteSignature, signaturesBy } from './note.js';

/** The last second of the year 9999. The format allows later times, which no date can show. */
const MAX_SECONDS = 253_402_300_799n;

export interface Cosignature {
  readonly key: NoteKey;
  /** In milliseconds, by the witness's clock. */
  readonly time: number;
  readonly signature: NoteSignature;
}

export function cosignedMessage(text: string, seconds: bigint): Uint8Array {
  return utf8(`cosignature/v1\ntime ${seconds}\n${text}`);
}

/**
 * Gives the latest cosignature of each of `keys` that has one. A line of any other key is passed
 * over, and a wrong one of a known key is an error.
 */
export function verifyCosignatures(checkpoint: Note, keys: readonly NoteKey[]): Cosignature[] {
  return keys.flatMap((key) =>
    signaturesBy(checkpoint, key)
      .map((signature) => verifyOne(checkpoint.text, key, signature))
      .sort((a, b) => b.time - a.time)
      .slice(0, 1),
  );
}

function verifyOne(text: string, key: NoteKey, signature: NoteSignature): Cosignature {
  const { bytes } = signature;
  const seconds = key.role === 'witness' && bytes.length === 72 ? view(bytes).getBigUint64(0) : 0n;
  const timed = seconds > 0n && seconds <= MAX_SECONDS;
  const signer = { algorithm: 'EdDSA', publicKey: key.publicKey } as const;
  if (timed && verifyRecurring(signer, bytes.subarray(8), cosignedMessage(text, seconds)))
    return { key, time: Number(seconds) * 1000, signature };
  throw new VerificationError('COSIGNATURE_INVALID', `the cosignature of ${key.name} is wrong`);
}
