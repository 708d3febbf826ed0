import { getRandomValues } from 'node:crypto';
import sodium from 'sodium-native';
import type { CryptoBackend } from './backend.js';
import { nativeHpke } from './native-hpke.js';
import { openssl } from './native-openssl.js';

export const hpkeParts = nativeHpke(() => {
  const [secret, point] = [getRandomValues(new Uint8Array(32)), new Uint8Array(32)];
  sodium.crypto_scalarmult_base(point, secret);
  return {
    point,
    agree(other) {
      const shared = new Uint8Array(32);
      sodium.crypto_scalarmult(shared, secret, other);
      return shared;
    },
  };
});

// Ed25519 comes from libsodium because OpenSSL accepts small-order keys.
export const backend: CryptoBackend = {
  name: 'native',

  ...openssl,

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
};
