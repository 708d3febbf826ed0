// Public keys as JWKs: RFC 8037 for Ed25519, RFC 7518 for P-256, and key type AKP for ML-DSA.
import * as v from 'valibot';
import { base64url, concat } from '../bytes.js';
import { toJwk } from '../crypto/jwk.js';
import { InputError, messageOf } from '../errors.js';
import { isJsonObject, type JsonObject, parseJson } from '../json.js';
import { base64urlBytes, conform, type Schema } from '../schema.js';
import { formatTime, parseTime } from '../time.js';
import { type ActaKey, kidOf } from './keys.js';

const ML_DSA_65_KEY_BYTES = 1952;

const instant: Schema<number> = v.pipe(
  v.union([v.string(), v.number()]),
  v.transform((time) => (typeof time === 'number' ? time * 1000 : parseTime(time))),
  v.number('expected a time with its zone'),
  v.finite(),
);

const coordinate = base64urlBytes(32, 32);
const common = {
  kid: v.optional(v.string()),
  use: v.optional(v.literal('sig')),
  valid_from: v.nullish(instant),
  valid_until: v.nullish(instant),
  revoked_at: v.nullish(instant),
};
const OKP = {
  kty: v.literal('OKP'),
  crv: v.literal('Ed25519'),
  alg: v.optional(v.picklist(['EdDSA', 'Ed25519'])),
  x: coordinate,
  ...common,
};
const EC = {
  kty: v.literal('EC'),
  crv: v.literal('P-256'),
  alg: v.optional(v.literal('ES256')),
  x: coordinate,
  y: coordinate,
  ...common,
};
const AKP = {
  kty: v.literal('AKP'),
  alg: v.literal('ML-DSA-65'),
  pub: base64urlBytes(ML_DSA_65_KEY_BYTES, ML_DSA_65_KEY_BYTES),
  ...common,
};

const openJwk = v.variant('kty', [v.object(OKP), v.object(EC), v.object(AKP)]);

function toKey(jwk: v.InferOutput<typeof openJwk>): ActaKey {
  const end = Math.min(jwk.valid_until ?? Infinity, jwk.revoked_at ?? Infinity);
  const limits = {
    kid: jwk.kid,
    validFrom: jwk.valid_from ?? undefined,
    validUntil: end === Infinity ? undefined : end,
  };
  if (jwk.kty === 'OKP') return { algorithm: 'EdDSA', publicKey: jwk.x, ...limits };
  if (jwk.kty === 'AKP') return { algorithm: 'ML-DSA-65', publicKey: jwk.pub, ...limits };
  return { algorithm: 'ES256', publicKey: concat(Uint8Array.of(4), jwk.x, jwk.y), ...limits };
}

/** Another party's JWK, whose unknown members are ignored (RFC 7517 section 4). */
export const foreignJwkSchema: Schema<ActaKey> = v.pipe(openJwk, v.transform(toKey));

/** A JWK in one of our own files, where an unknown member is more likely a misspelt limit. */
export const actaJwkSchema: Schema<ActaKey> = v.pipe(
  v.variant('kty', [v.strictObject(OKP), v.strictObject(EC), v.strictObject(AKP)]),
  v.transform(toKey),
);

/**
 * Reads a JWK Set, or one JWK. Keys of other types or for other uses are passed over.
 * @example
 * ```js
 * import { parseJwks } from 'airlock-tee/acta';
 * const keys = parseJwks(jwksText);
 * ```
 */
export function parseJwks(file: string | Uint8Array): ActaKey[] {
  try {
    const json = parseJson(file);
    const set = isJsonObject(json) && 'kty' in json ? { keys: [json] } : json;
    const { keys } = conform(v.object({ keys: v.array(v.unknown()) }), set);
    return keys.filter(isSigningKey).map((jwk) => conform(foreignJwkSchema, jwk));
  } catch (cause) {
    throw new InputError('KEY_INVALID', `the JWK Set is invalid: ${messageOf(cause)}`, { cause });
  }
}

function isSigningKey(jwk: unknown): boolean {
  if (!isJsonObject(jwk)) throw new Error('a key is not an object');
  const { crv, alg, use = 'sig', key_ops: operations = ['verify'] } = jwk;
  const known = crv === 'Ed25519' || crv === 'P-256' || alg === 'ML-DSA-65';
  const signs = use === 'sig' && !(typeof alg === 'string' && alg.startsWith('ECDH-'));
  return known && signs && Array.isArray(operations) && operations.includes('verify');
}

export function toActaJwk(key: ActaKey): JsonObject {
  const { algorithm, publicKey, validFrom, validUntil } = key;
  const kid = kidOf(key);
  return {
    ...(algorithm === 'ML-DSA-65'
      ? { kty: 'AKP', alg: algorithm, kid, pub: base64url.encode(publicKey), use: 'sig' }
      : toJwk({ algorithm, publicKey, kid })),
    ...(validFrom !== undefined && { valid_from: formatTime(validFrom) }),
    ...(validUntil !== undefined && { valid_until: formatTime(validUntil) }),
  };
}

/**
 * The JWK Set to publish. It holds only the public half of a signer.
 * @example
 * ```js
 * import { toJwks } from 'airlock-tee/acta';
 * const jwksText = JSON.stringify(toJwks([signer]));
 * ```
 */
export function toJwks(keys: readonly ActaKey[]): { keys: JsonObject[] } {
  return { keys: keys.map(toActaJwk) };
}
