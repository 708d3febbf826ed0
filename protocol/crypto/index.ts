// package.json maps #crypto to native.ts under Node and to portable.ts everywhere else.
import { backend } from '#crypto';
import type { Signer } from './backend.js';

export type { EcdsaCurve, Signer } from './backend.js';

export type PublicKey = Pick<Signer, 'algorithm' | 'publicKey'>;

/** Gives `length` unpredictable bytes. */
export type Random = (length: number) => Uint8Array;

export const { name: backendName, sha256, ed25519Signer, ed25519Verify, ecdsaVerify } = backend;

export const randomBytes: Random = (length) => crypto.getRandomValues(new Uint8Array(length));

export function verifySignature(
  key: PublicKey,
  signature: Uint8Array,
  message: Uint8Array,
): boolean {
  return key.algorithm === 'EdDSA'
    ? ed25519Verify(signature, message, key.publicKey)
    : ecdsaVerify('P-256', signature, message, key.publicKey);
}
