import { InputError } from '../errors.js';

const RS256 = { name: 'RSASSA-PKCS1-v1_5', hash: 'SHA-256' } as const;
const MIN_MODULUS_BITS = 2048;

/** PKCS #1 v1.5 with SHA-256 under a SubjectPublicKeyInfo. Node and browsers share WebCrypto. */
export async function rs256Verify(
  signature: Uint8Array,
  message: Uint8Array,
  spki: Uint8Array,
): Promise<boolean> {
  const { subtle } = crypto;
  if (subtle === undefined) {
    const reason = 'RSA needs WebCrypto, which a browser withholds from a page served over http';
    throw new InputError('UNSUPPORTED_ALGORITHM', reason);
  }
  try {
    // Copies, because WebCrypto refuses a view of shared memory.
    const key = await subtle.importKey('spki', new Uint8Array(spki), RS256, false, ['verify']);
    const { modulusLength } = key.algorithm as { name: string; modulusLength: number };
    return (
      modulusLength >= MIN_MODULUS_BITS &&
      (await subtle.verify(RS256, key, new Uint8Array(signature), new Uint8Array(message)))
    );
  } catch {
    return false;
  }
}
