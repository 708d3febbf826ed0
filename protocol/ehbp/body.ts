// Body framing, the same in both directions (EHBP section 4.3).
import { concat, uint32be, view } from '../bytes.js';
import { VerificationError } from '../errors.js';

/** Each chunk costs a decryption, so a body of tiny chunks must not be unbounded. */
const MAX_CHUNKS = 4096;

/** A body of one chunk. */
export function frameBody(ciphertext: Uint8Array): Uint8Array {
  return concat(uint32be(ciphertext.length), ciphertext);
}

/** Gives the plaintext only once every chunk has been authenticated. */
export async function openBody(
  body: Uint8Array,
  open: (ciphertext: Uint8Array, sequence: number) => Promise<Uint8Array>,
): Promise<Uint8Array> {
  const chunks = splitChunks(body);
  const parts: Uint8Array[] = [];
  try {
    for (const chunk of chunks) parts.push(await open(chunk, parts.length));
  } catch (cause) {
    throw decryptFailed(cause);
  }
  return concat(...parts);
}

/** One message for every cryptographic cause (EHBP section 5.4.4). */
export function decryptFailed(cause: unknown): VerificationError {
  const message = 'the body was altered, or encrypted to another key';
  return new VerificationError('EHBP_DECRYPT_FAILED', message, { cause });
}

function splitChunks(body: Uint8Array): Uint8Array[] {
  const lengths = view(body);
  const chunks: Uint8Array[] = [];
  for (let at = 0; at < body.length; ) {
    const start = at + 4;
    at = start > body.length ? Infinity : start + lengths.getUint32(at);
    if (at > body.length) throw malformed('ends inside a chunk');
    if (at > start) chunks.push(body.subarray(start, at));
    if (chunks.length > MAX_CHUNKS) throw malformed(`has more than ${MAX_CHUNKS} chunks`);
  }
  // With no chunk to open, nothing would authenticate the exchange (EHBP section 7.4).
  if (chunks.length === 0) throw malformed('is empty');
  return chunks;
}

function malformed(fault: string): VerificationError {
  return new VerificationError('EHBP_MALFORMED', `the encrypted body ${fault}`);
}
