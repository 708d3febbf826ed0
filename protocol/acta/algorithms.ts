// The three algorithms of section 6.9. The draft gives an encoding for EdDSA only.
import { ml_dsa65 } from '@noble/post-quantum/ml-dsa.js';
import { es256Signer } from '../crypto/es256.js';
import { ecdsaVerify, ed25519Signer, ed25519Verify } from '../crypto/index.js';
import { InputError } from '../errors.js';

const ACTA_ALGORITHMS = ['EdDSA', 'ES256', 'ML-DSA-65'] as const;
export type ActaAlgorithm = (typeof ACTA_ALGORITHMS)[number];

export interface ActaSigner {
  readonly algorithm: ActaAlgorithm;
  readonly publicKey: Uint8Array;
  sign(message: Uint8Array): Uint8Array;
}

/**
 * Makes a signer from a raw private key. `secret` is 32 bytes: the seed for EdDSA and ML-DSA-65,
 * and the scalar for ES256.
 * @example
 * ```js
 * import { createSigner } from 'airlock-tee/acta';
 * const signer = createSigner('ML-DSA-65', crypto.getRandomValues(new Uint8Array(32)));
 * ```
 */
export function createSigner(algorithm: ActaAlgorithm, secret: Uint8Array): ActaSigner {
  if (algorithm === 'EdDSA') return ed25519Signer(secret);
  if (algorithm === 'ES256') return es256Signer(secret);
  const { publicKey, secretKey } = ml_dsa65.keygen(secret);
  // Deterministic, like the other two, so that signing needs no source of randomness.
  const sign = (message: Uint8Array): Uint8Array =>
    ml_dsa65.sign(message, secretKey, { extraEntropy: false });
  return { algorithm, publicKey, sign };
}

export function requireAlgorithm(name: string): ActaAlgorithm {
  const algorithm = ACTA_ALGORITHMS.find((known) => known === name);
  if (algorithm !== undefined) return algorithm;
  throw new InputError(
    'UNSUPPORTED_ALGORITHM',
    `the algorithm ${JSON.stringify(name.slice(0, 32))} is none of ${ACTA_ALGORITHMS.join(', ')}`,
  );
}

export function verifyWith(
  { algorithm, publicKey }: Omit<ActaSigner, 'sign'>,
  signature: Uint8Array,
  message: Uint8Array,
): boolean {
  if (algorithm === 'EdDSA') return ed25519Verify(signature, message, publicKey);
  if (algorithm === 'ES256') return ecdsaVerify('P-256', signature, message, publicKey);
  try {
    return ml_dsa65.verify(signature, message, publicKey);
  } catch {
    return false;
  }
}
