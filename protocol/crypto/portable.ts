import { ed25519 } from '@noble/curves/ed25519.js';
import { p256, p384 } from '@noble/curves/nist.js';
import { bytesToNumberLE } from '@noble/curves/utils.js';
import { sha256, sha512 } from '@noble/hashes/sha2.js';
import { AEAD_AES_256_GCM, KDF_HKDF_SHA256, KEM_DHKEM_X25519_HKDF_SHA256 } from 'hpke';
import { concat } from '../bytes.js';
import type { CryptoBackend } from './backend.js';

const { Point } = ed25519;
const CURVES = { 'P-256': p256, 'P-384': p384 } as const;

export const hpkeParts = {
  kem: KEM_DHKEM_X25519_HKDF_SHA256,
  kdf: KDF_HKDF_SHA256,
  aead: AEAD_AES_256_GCM,
};

export const backend: CryptoBackend = {
  name: 'portable',

  sha256: (data) => sha256(data),

  ed25519Signer(seed) {
    const secretKey = Uint8Array.from(seed);
    return {
      algorithm: 'EdDSA',
      publicKey: ed25519.getPublicKey(secretKey),
      sign: (message) => ed25519.sign(message, secretKey),
    };
  },

  // noble's own verify() multiplies by the cofactor and lets a small-order R pass, so the
  // equation of RFC 8032 section 5.1.7 is checked here with noble's point arithmetic.
  ed25519Verify(signature, message, publicKey) {
    if (signature.length !== 64) return false;
    try {
      const encodedR = signature.subarray(0, 32);
      const A = Point.fromBytes(publicKey, false);
      const R = Point.fromBytes(encodedR, false);
      const S = bytesToNumberLE(signature.subarray(32));
      if (S >= Point.Fn.ORDER || A.isSmallOrder() || R.isSmallOrder()) return false;
      const k = Point.Fn.create(bytesToNumberLE(sha512(concat(encodedR, publicKey, message))));
      return Point.BASE.multiplyUnsafe(S).equals(R.add(A.multiplyUnsafe(k)));
    } catch {
      return false;
    }
  },

  ecdsaVerify(curve, signature, message, publicKey) {
    if (publicKey[0] !== 4) return false;
    try {
      return CURVES[curve].verify(signature, message, publicKey, { lowS: false });
    } catch {
      return false;
    }
  },
};
