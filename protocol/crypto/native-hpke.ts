// A native X25519, with HKDF and AES-GCM from OpenSSL, in the shape that the `hpke` package takes.
// Its own go through WebCrypto, which makes a trip to the thread pool for each step.
import { createCipheriv, createDecipheriv } from 'node:crypto';
import * as hpke from 'hpke';
import { concat, EMPTY, utf8 } from '../bytes.js';
import { hmacSha256 } from './native-openssl.js';

const TAG_BYTES = 16;
const FIRST_BLOCK = Uint8Array.of(1);
const SUITE_ID = concat(utf8('KEM'), Uint8Array.of(0x00, 0x20));
const LABELS = { extract: utf8('eae_prk'), expand: utf8('shared_secret') };

function unused(): never {
  throw new hpke.NotSupportedError('EHBP does not need this');
}

/** Node has HKDF only whole, and HPKE needs its halves (RFC 5869 section 2). */
const kdf: hpke.KDF = {
  ...hpke.KDF_HKDF_SHA256(),
  Extract: async (salt, ikm) => hmacSha256(salt, ikm),
  Expand: async (prk, info, length) =>
    length > 32 ? unused() : hmacSha256(prk, concat(info, FIRST_BLOCK)).slice(0, length),
};

const aead: hpke.AEAD = {
  ...hpke.AEAD_AES_256_GCM(),
  async Seal(key, nonce, aad, plaintext) {
    const cipher = createCipheriv('aes-256-gcm', key, nonce).setAAD(aad);
    return concat(cipher.update(plaintext), cipher.final(), cipher.getAuthTag());
  },
  async Open(key, nonce, aad, ciphertext) {
    const cipher = createDecipheriv('aes-256-gcm', key, nonce, { authTagLength: TAG_BYTES });
    cipher.setAAD(aad).setAuthTag(ciphertext.subarray(-TAG_BYTES));
    return concat(cipher.update(ciphertext.subarray(0, -TAG_BYTES)), cipher.final());
  },
};

export interface X25519Secret {
  readonly point: Uint8Array;
  /** Takes 32 bytes, and throws at a point of small order. */
  agree(point: Uint8Array): Uint8Array;
}

type X25519Key = hpke.Key & X25519Secret;

function publicKey(point: Uint8Array): X25519Key {
  if (point.length !== 32) throw new Error('an X25519 key has 32 bytes');
  return { algorithm: { name: 'X25519' }, type: 'public', extractable: true, point, agree: unused };
}

/** RFC 9180 section 4.1. */
async function extractAndExpand(
  dh: Uint8Array,
  enc: Uint8Array,
  pkR: Uint8Array,
): Promise<Uint8Array> {
  const prk = await hpke.LabeledExtract(kdf, SUITE_ID, EMPTY, LABELS.extract, dh);
  return hpke.LabeledExpand(kdf, SUITE_ID, prk, LABELS.expand, concat(enc, pkR), 32);
}

export function nativeHpke(newSecret: () => X25519Secret): {
  kem: hpke.KEMFactory;
  kdf: hpke.KDFFactory;
  aead: hpke.AEADFactory;
} {
  const kem: hpke.KEM<X25519Key> = {
    ...hpke.KEM_DHKEM_X25519_HKDF_SHA256(),
    DeriveKeyPair: unused,
    SerializePrivateKey: unused,
    DeserializePrivateKey: unused,
    SerializePublicKey: async ({ point }) => point,
    DeserializePublicKey: async (point) => publicKey(point),
    async GenerateKeyPair() {
      const { point, agree } = newSecret();
      const key = publicKey(point);
      return { privateKey: { ...key, type: 'private', extractable: false, agree }, publicKey: key };
    },
    async Encap({ point }) {
      const { point: enc, agree } = newSecret();
      return { enc, shared_secret: await extractAndExpand(agree(point), enc, point) };
    },
    Decap: async (enc, { point, agree }) =>
      extractAndExpand(agree(publicKey(enc).point), enc, point),
  };
  return { kem: () => kem, kdf: () => kdf, aead: () => aead };
}
