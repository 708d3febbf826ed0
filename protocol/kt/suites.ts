// "KT Cipher Suites". Both use SHA-256, and share Nc and Kc (see computations.ts).
import { ed25519 } from '@noble/curves/ed25519.js';
import { p256 } from '@noble/curves/nist.js';
import {
  bytesToNumberBE,
  bytesToNumberLE,
  createHmacDrbg,
  numberToBytesBE,
  numberToBytesLE,
} from '@noble/curves/utils.js';
import { hmac } from '@noble/hashes/hmac.js';
import { sha256, sha512 } from '@noble/hashes/sha2.js';
import { concat } from '../bytes.js';
import { es256Signer } from '../crypto/es256.js';
import {
  ecdsaVerify,
  ed25519Signer,
  ed25519Verify,
  type Random,
  type Signer,
} from '../crypto/index.js';
import { ecvrf, type Vrf } from './vrf.js';

export interface CipherSuite {
  readonly id: number;
  readonly name: string;
  readonly vrf: Vrf;
  /** 32 bytes that serve as a signing key or as a VRF key. */
  generateKey(random: Random): Uint8Array;
  signer(secretKey: Uint8Array): Signer;
  validateKey(publicKey: Uint8Array): boolean;
  verify(signature: Uint8Array, message: Uint8Array, publicKey: Uint8Array): boolean;
}

/** RFC 6979 section 3.2, as RFC 9381 section 5.4.2.1 applies it. */
function p256Nonce(secretKey: Uint8Array, hString: Uint8Array): bigint {
  const { Fn } = p256.Point;
  const mac = (key: Uint8Array, data: Uint8Array) => hmac(sha256, key, data);
  const digest = numberToBytesBE(Fn.create(bytesToNumberBE(sha256(hString))), 32);
  const generate = createHmacDrbg<bigint>(32, 32, mac);
  return generate(concat(secretKey, digest), (candidate) => {
    const k = bytesToNumberBE(candidate);
    return Fn.isValidNot0(k) ? k : undefined;
  });
}

export const KT_128_SHA256_P256: CipherSuite = {
  id: 1,
  name: 'KT_128_SHA256_P256',
  vrf: ecvrf({
    suiteString: 1,
    base: p256.Point.BASE,
    order: p256.Point.Fn.ORDER,
    pointLength: 33,
    hash: sha256,
    stringToPoint: (bytes) => p256.Point.fromBytes(bytes),
    hashToPointString: (hash) => concat(Uint8Array.of(2), hash),
    stringToInt: bytesToNumberBE,
    intToString: numberToBytesBE,
    expandKey: (secretKey) => ({
      x: bytesToNumberBE(secretKey),
      nonce: (hString) => p256Nonce(secretKey, hString),
    }),
  }),
  generateKey: (random) => p256.utils.randomSecretKey(random(48)),
  signer: es256Signer,
  validateKey: (publicKey) => p256.utils.isValidPublicKey(publicKey, false),
  verify: (signature, message, publicKey) => ecdsaVerify('P-256', signature, message, publicKey),
};

const edwardsVrf = ecvrf({
  suiteString: 3,
  base: ed25519.Point.BASE,
  order: ed25519.Point.Fn.ORDER,
  pointLength: 32,
  hash: sha512,
  stringToPoint: (bytes) => ed25519.Point.fromBytes(bytes, false),
  hashToPointString: (hash) => hash.subarray(0, 32),
  stringToInt: bytesToNumberLE,
  intToString: numberToBytesLE,
  expandKey(secretKey) {
    const { scalar, prefix } = ed25519.utils.getExtendedPublicKey(secretKey);
    return {
      x: scalar,
      nonce: (hString) => ed25519.Point.Fn.create(bytesToNumberLE(sha512(concat(prefix, hString)))),
    };
  },
});

export const KT_128_SHA256_Ed25519: CipherSuite = {
  id: 2,
  name: 'KT_128_SHA256_Ed25519',
  vrf: edwardsVrf,
  generateKey: (random) => random(32),
  signer: ed25519Signer,
  // A signing key and a VRF key are the same kind of point.
  validateKey: edwardsVrf.validateKey,
  verify: ed25519Verify,
};

export const CIPHER_SUITES: readonly CipherSuite[] = [KT_128_SHA256_P256, KT_128_SHA256_Ed25519];
