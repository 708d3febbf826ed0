import * as v from 'valibot';
import { base64url, equal } from '../bytes.js';
import { type Random, randomBytes } from '../crypto/index.js';
import { InputError, messageOf } from '../errors.js';
import type { JsonObject } from '../json.js';
import { base64urlBytes, conform } from '../schema.js';
import { type ActaAlgorithm, type ActaSigner, createSigner } from './algorithms.js';
import { foreignJwkSchema, toActaJwk } from './jwks.js';
import type { ActaKey } from './keys.js';

const SECRET_BYTES = 32;
const secret = v.optional(base64urlBytes(SECRET_BYTES, SECRET_BYTES));

/**
 * Makes a new private key, in a form to store. `signerFromJwk` reads it.
 * @example
 * ```js
 * import { generatePrivateJwk } from 'airlock-tee/acta';
 * const keyText = JSON.stringify(generatePrivateJwk('EdDSA'));
 * ```
 */
export function generatePrivateJwk(
  algorithm: ActaAlgorithm,
  random: Random = randomBytes,
): JsonObject {
  const bytes = random(SECRET_BYTES);
  return {
    ...toActaJwk(createSigner(algorithm, bytes)),
    [algorithm === 'ML-DSA-65' ? 'priv' : 'd']: base64url.encode(bytes),
  };
}

/**
 * Reads a private JWK. The signer keeps the JWK's `kid` and validity window.
 * @example
 * ```js
 * import { signerFromJwk } from 'airlock-tee/acta';
 * const signer = signerFromJwk(JSON.parse(keyText));
 * ```
 */
export function signerFromJwk(jwk: unknown): ActaSigner & ActaKey {
  try {
    const key = conform(foreignJwkSchema, jwk);
    const { d, priv } = conform(v.object({ d: secret, priv: secret }), jwk);
    const bytes = key.algorithm === 'ML-DSA-65' ? priv : d;
    if (bytes === undefined) throw new Error('it is a public key');
    const signer = createSigner(key.algorithm, bytes);
    if (!equal(signer.publicKey, key.publicKey)) throw new Error('its two halves do not match');
    return { ...key, ...signer };
  } catch (cause) {
    throw new InputError('KEY_INVALID', `not a usable private JWK: ${messageOf(cause)}`, { cause });
  }
}
