// package.json maps #crypto to native.ts under Node and to portable.ts everywhere else.
import { backend } from '#crypto';
import type { Signer } from './backend.js';

export type { EcdsaCurve, Signer } from './backend.js';

export type PublicKey = Pick<Signer, 'algorithm' | 'publicKey'>;

/** Gives `length` unpredictable bytes. */
export type Random = (length: number) => Uint8Array;

export const { name: backendName, sha256, ed25519Signer, ed25519Verify, ecdsaVerify } = backend;

// One call to the system costs as much for 16 bytes as for thousands.
const pool = new Uint8Array(4096);
let drawn = pool.length;

/**
 * Unpredictable bytes from the system's generator.
 * @example
 * ```js
 * import { randomBytes } from 'airlock-tee/crypto';
 * const nonce = randomBytes(16);
 * ```
 */
export const randomBytes: Random = (length) => {
  if (length > 64) return crypto.getRandomValues(new Uint8Array(length));
  if (drawn + length > pool.length) {
    crypto.getRandomValues(pool);
    drawn = 0;
  }
  const bytes = pool.slice(drawn, drawn + length);
  pool.fill(0, drawn, drawn + length);
  drawn += bytes.length;
  return bytes;
};

/**
 * Whether `key` signed `message`, by the key's own algorithm.
 * @example
 * ```js
 * import { verifySignature } from 'airlock-tee/crypto';
 * verifySignature({ algorithm: 'ES256', publicKey }, signature, message); // => true
 * ```
 */
export function verifySignature(
  key: PublicKey,
  signature: Uint8Array,
  message: Uint8Array,
): boolean {
  return key.algorithm === 'EdDSA'
    ? ed25519Verify(signature, message, key.publicKey)
    : ecdsaVerify('P-256', signature, message, key.publicKey);
}
