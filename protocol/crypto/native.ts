import { createPublicKey, hash, verify } from 'node:crypto';
import sodium from 'sodium-native';
import { base64url } from '../bytes.js';
import type { CryptoBackend } from './backend.js';

export { hpkeParts } from './native-hpke.js';

const CURVES = {
  'P-256': { digest: 'sha256', size: 32 },
  'P-384': { digest: 'sha384', size: 48 },
} as const;

// Ed25519 comes from libsodium because OpenSSL accepts small-order keys.
export const backend: CryptoBackend = {
  name: 'native',

  // By way of text, because to allocate a Buffer takes longer than to hash a short input.
  sha256(data) {
    const text = hash('sha256', data, 'binary');
    const digest = new Uint8Array(32);
    for (let at = 0; at < 32; at++) digest[at] = text.charCodeAt(at);
    return digest;
  },

  ed25519Signer(seed) {
    const publicKey = new Uint8Array(32);
    const secretKey = new Uint8Array(64);
    sodium.crypto_sign_seed_keypair(publicKey, secretKey, seed);
    return {
      algorithm: 'EdDSA',
      publicKey,
      sign(message) {
        const signature = new Uint8Array(64);
        sodium.crypto_sign_detached(signature, message, secretKey);
        return signature;
      },
    };
  },

  ed25519Verify(signature, message, publicKey) {
    // The binding would read the first 64 bytes of a longer signature.
    if (signature.length !== 64 || publicKey.length !== 32) return false;
    return sodium.crypto_sign_verify_detached(signature, message, publicKey);
  },

  ecdsaVerify(curve, signature, message, publicKey) {
    const { digest, size } = CURVES[curve];
    if (publicKey.length !== 1 + 2 * size || publicKey[0] !== 4) return false;
    try {
      const x = base64url.encode(publicKey.subarray(1, 1 + size));
      const y = base64url.encode(publicKey.subarray(1 + size));
      const key = createPublicKey({ format: 'jwk', key: { kty: 'EC', crv: curve, x, y } });
      return verify(digest, message, { key, dsaEncoding: 'ieee-p1363' }, signature);
    } catch {
      return false;
    }
  },
};
