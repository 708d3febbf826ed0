// What Node's own OpenSSL does, with no addon.
import { createHmac, createPublicKey, hash, verify } from 'node:crypto';
import { base64url } from '../bytes.js';
import type { CryptoBackend } from './backend.js';

const CURVES = {
  'P-256': { digest: 'sha256', size: 32 },
  'P-384': { digest: 'sha384', size: 48 },
} as const;

/** Digests come by way of text, because to allocate a Buffer takes longer than to hash a short input. */
function digestOf(text: string): Uint8Array {
  const digest = new Uint8Array(32);
  for (let at = 0; at < 32; at++) digest[at] = text.charCodeAt(at);
  return digest;
}

export function hmacSha256(key: Uint8Array, data: Uint8Array): Uint8Array {
  return digestOf(createHmac('sha256', key).update(data).digest('binary'));
}

export const openssl: Pick<CryptoBackend, 'sha256' | 'ecdsaVerify'> = {
  sha256: (data) => digestOf(hash('sha256', data, 'binary')),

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
