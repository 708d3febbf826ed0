// The client package's #crypto under Node: OpenSSL wherever a call needs speed, and noble for the rest.
import {
  createPublicKey,
  diffieHellman,
  generateKeyPairSync,
  type KeyObject,
  verify,
} from 'node:crypto';
import { ED25519_TORSION_SUBGROUP, ed25519 } from '@noble/curves/ed25519.js';
import { base64url, toHex } from '../bytes.js';
import { remembering } from '../recall.js';
import type { CryptoBackend } from './backend.js';
import { nativeHpke } from './native-hpke.js';
import { openssl } from './native-openssl.js';
import { backend as portable } from './portable.js';

/** Node has taken this encoding since version 15.9, and its types lack it. */
const generate = generateKeyPairSync as unknown as (
  type: 'x25519',
  options: { publicKeyEncoding: { format: 'jwk' } },
) => { publicKey: { x: string }; privateKey: KeyObject };

const recall = remembering(32);

function importKey(crv: 'X25519' | 'Ed25519', point: Uint8Array): KeyObject {
  return createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv, x: base64url.encode(point) } });
}

/** Throws unless the point is canonical and not of small order. OpenSSL checks neither. */
function importVerifier(point: Uint8Array): KeyObject {
  if (ed25519.Point.fromBytes(point, false).isSmallOrder()) throw new Error('a key of small order');
  return importKey('Ed25519', point);
}

export const hpkeParts = nativeHpke(() => {
  const { publicKey, privateKey } = generate('x25519', { publicKeyEncoding: { format: 'jwk' } });
  return {
    point: base64url.decode(publicKey.x),
    agree: (other) => diffieHellman({ privateKey, publicKey: importKey('X25519', other) }),
  };
});

export const backend: CryptoBackend = {
  ...portable,
  ...openssl,

  // OpenSSL demands S below L, and compares R with the canonical bytes of what the cofactorless
  // equation gives. So of all spellings of an R of small order, only these eight could pass it.
  ed25519Verify(signature, message, publicKey) {
    if (signature.length !== 64) return false;
    if (ED25519_TORSION_SUBGROUP.includes(toHex(signature.subarray(0, 32)))) return false;
    try {
      return verify(null, message, recall(importVerifier, publicKey), signature);
    } catch {
      return false;
    }
  },
};
