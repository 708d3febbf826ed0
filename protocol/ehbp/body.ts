// Body framing, the same in both directions (EHBP section 4.3).
import { concat, uint32be, view } from '../bytes.js';
import { VerificationError } from '../errors.js';
import { Pieces } from '../pieces.js';

/** A body of one chunk. */
export function frameBody(ciphertext: Uint8Array): Uint8Array {
  return concat(uint32be(ciphertext.length), ciphertext);
}

/** Gives the plaintext only once every chunk has been authenticated. */
export async function openBody(
  body: Uint8Array,
  open: (ciphertext: Uint8Array) => Promise<Uint8Array>,
  maxChunks: number = Infinity,
): Promise<Uint8Array> {
  let count = 0;
  for (const _ of chunksOf(body))
    if (++count > maxChunks) throw malformed(`has more than ${maxChunks} chunks`);
  // With no chunk to open, nothing would authenticate the exchange (EHBP section 7.4).
  if (count === 0) throw malformed('is empty');
  const plaintext = new Pieces();
  try {
    for (const chunk of chunksOf(body)) plaintext.add(await open(chunk));
  } catch (cause) {
    throw decryptFailed(cause);
  }
  const joined = plaintext.take();
  return count === 1 ? joined : joined.slice();
}

/** One message for every cryptographic cause (EHBP section 5.4.4). */
export function decryptFailed(cause: unknown): VerificationError {
  const message = 'the body was altered, or encrypted to another key';
  return new VerificationError('EHBP_DECRYPT_FAILED', message, { cause });
}

function* chunksOf(body: Uint8Array): Generator<Uint8Array> {
  const lengths = view(body);
  for (let at = 0; at < body.length; ) {
    const start = at + 4;
    at = start > body.length ? Infinity : start + lengths.getUint32(at);
    if (at > body.length) throw malformed('ends inside a chunk');
    if (at > start) yield body.subarray(start, at);
  }
}

function malformed(fault: string): VerificationError {
  return new VerificationError('EHBP_MALFORMED', `the encrypted body ${fault}`);
}
