// Confidential Space's PKI token, a JWT. Its verification is in verifier/evidence.
import * as v from 'valibot';
import type { EnclaveMeasurements } from '../air/claims.js';
import { base64url, fromUtf8 } from '../bytes.js';
import { parseAs } from '../errors.js';
import { isJsonObject, type JsonObject, parseJson } from '../json.js';
import { conform, type Schema, uint } from '../schema.js';

export const TOKEN_ISSUER = 'https://confidentialcomputing.googleapis.com';

/** Of its own, because a token for the default audience buys Google Cloud credentials. */
export const TOKEN_AUDIENCE = 'urn:airlock:attestation:v1';

export const MAX_TOKEN_BYTES = 65_536;

/** A token carries no MRTD or RTMR, and a receipt invents none. */
export const NO_REGISTERS: EnclaveMeasurements = {
  measurement_type: 'tdx-mrtd-rtmr',
  pcr0: new Uint8Array(48),
  pcr1: new Uint8Array(48),
  pcr2: new Uint8Array(48),
};

/** Google writes a list of one as the bare item. */
function oneOrMany<T>(item: Schema<T>): Schema<T[]> {
  return v.pipe(
    v.unknown(),
    v.transform((value) => (Array.isArray(value) ? value : [value])),
    v.array(item),
  );
}

const variables = v.custom<JsonObject>(isJsonObject, 'expected an object');

const header = v.looseObject({
  alg: v.literal('RS256'),
  crit: v.optional(v.never()),
  x5c: v.optional(v.array(v.string())),
});

const rating = v.object({
  gcp_attester_tcb_status: v.string(),
  // It is only shown, so no token fails on its form.
  gcp_attester_tcb_date: v.fallback(v.optional(v.string()), undefined),
});

const claims = v.object({
  iss: v.literal(TOKEN_ISSUER),
  aud: v.string(),
  iat: uint,
  nbf: uint,
  exp: uint,
  eat_nonce: v.optional(oneOrMany(v.string()), []),
  swname: v.string(),
  hwmodel: v.string(),
  dbgstat: v.string(),
  secboot: v.boolean(),
  tdx: v.optional(v.pipe(oneOrMany(rating), v.maxLength(1)), []),
  submods: v.object({
    confidential_space: v.optional(
      v.object({ support_attributes: v.optional(v.array(v.string()), []) }),
      {},
    ),
    container: v.object({
      image_digest: v.pipe(
        v.string(),
        v.regex(/^sha256:[\da-f]{64}$/, 'expected a SHA-256 digest'),
      ),
      cmd_override: v.nullish(v.array(v.string()), []),
      env_override: v.nullish(variables, {}),
    }),
  }),
});

/** Under Google's names. Times are in seconds. */
export type TokenClaims = v.InferOutput<typeof claims>;

export interface Token {
  claims: TokenClaims;
  /** Leaf first, each as base64 DER or as PEM. */
  x5c: string[];
  signedBytes: Uint8Array;
  signature: Uint8Array;
}

/** Checks the form of a token, not its signature. */
export function parseToken(token: Uint8Array): Token {
  return parseAs('EVIDENCE_MALFORMED', 'the Confidential Space token', () => {
    if (token.length > MAX_TOKEN_BYTES) throw new Error('it is too long');
    const [head, payload, signature, ...more] = fromUtf8(token).split('.');
    if (head === undefined || payload === undefined || signature === undefined || more.length > 0) {
      throw new Error('it does not have three parts');
    }
    const { x5c } = conform(header, parseJson(base64url.decode(head)));
    if (x5c === undefined) throw new Error('it has no x5c; only a PKI token verifies offline');
    return {
      claims: conform(claims, parseJson(base64url.decode(payload))),
      x5c,
      signedBytes: token.subarray(0, token.length - signature.length - 1),
      signature: base64url.decode(signature),
    };
  });
}
