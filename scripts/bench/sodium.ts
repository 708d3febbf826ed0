import { strict as assert } from 'node:assert';
import sodium from 'sodium-native';
import { randomBytes } from '../../protocol/crypto/index.js';

/** libsodium alone, on a message of `length` bytes, with every buffer made beforehand. */
export function bareEd25519(length: number): { sign(): void; verify(): void } {
  const [publicKey, secretKey, signature] = [
    new Uint8Array(32),
    new Uint8Array(64),
    new Uint8Array(64),
  ];
  const message = randomBytes(length);
  sodium.crypto_sign_seed_keypair(publicKey, secretKey, randomBytes(32));
  const sign = (): void => sodium.crypto_sign_detached(signature, message, secretKey);
  sign();
  return {
    sign,
    verify: () => assert(sodium.crypto_sign_verify_detached(signature, message, publicKey)),
  };
}
