import { p256 } from '@noble/curves/nist.js';
import type { Signer } from './backend.js';

/** Deterministic (RFC 6979) and low-S, which `node:crypto` offers neither of. */
export function es256Signer(secretKey: Uint8Array): Signer {
  return {
    algorithm: 'ES256',
    publicKey: p256.getPublicKey(secretKey, false),
    sign: (message) => p256.sign(message, secretKey, { lowS: true }),
  };
}
