// Proof of possession for one request (RFC 9449), without an access token.
import * as v from 'valibot';
import { base64url, toHex, utf8 } from '../bytes.js';
import { type PublicKey, type Signer, sha256, verifySignature } from '../crypto/index.js';
import { toJwk } from '../crypto/jwk.js';
import { parseAs, VerificationError } from '../errors.js';
import { canonicalJson, type JsonObject, parseJson } from '../json.js';
import { conform } from '../schema.js';
import { CLOCK_SKEW_MS } from '../time.js';
import { foreignJwkSchema } from './jwks.js';

/** What a proof is good for. */
export interface ProofTarget {
  method: string;
  /** Every URL under which the server is known to serve this request. */
  urls: readonly string[];
  /** The request's Ehbp-Encapsulated-Key header, if it is encrypted. */
  encapsulatedKey?: string | undefined;
}

export interface Proof {
  thumbprint: string;
  /** Names the proof in a replay store. Its signature could be reshaped, but not this. */
  id: string;
  /** From this time on the proof is refused for its age. */
  expiresAt: number;
}

const headerSchema = v.object({
  typ: v.literal('dpop+jwt'),
  alg: v.picklist(['EdDSA', 'Ed25519', 'ES256']),
  jwk: v.looseObject({ d: v.optional(v.never()) }),
  crit: v.optional(v.never()),
});

const claimsSchema = v.object({
  jti: v.pipe(v.string(), v.nonEmpty(), v.maxLength(256)),
  htm: v.string(),
  htu: v.pipe(v.string(), v.url()),
  iat: v.pipe(v.number(), v.finite()),
  /** Our addition: it keeps a proof that was caught in flight from admitting another body. */
  ehk: v.optional(v.string()),
});

function bareJwk({ algorithm, publicKey }: PublicKey): JsonObject {
  const { use: _use, ...members } = toJwk({ algorithm, publicKey });
  return members;
}

/**
 * A key's JWK thumbprint (RFC 7638), by which a manifest names it.
 * @example
 * ```js
 * import { thumbprint } from 'airlock-tee/acta';
 * const authKeys = [thumbprint({ algorithm: 'EdDSA', publicKey })];
 * ```
 */
export function thumbprint(key: PublicKey): string {
  return base64url.encode(sha256(canonicalJson(bareJwk(key))));
}

export function signProof(
  request: Omit<ProofTarget, 'urls'> & { url: string; now: number; jti: string },
  signer: Signer,
): string {
  const { method, url, encapsulatedKey, now, jti } = request;
  const header = { typ: 'dpop+jwt', alg: signer.algorithm, jwk: bareJwk(signer) };
  const iat = Math.floor(now / 1000);
  const claims = { jti, htm: method, htu: withoutQuery(url), iat, ehk: encapsulatedKey };
  const input = [header, claims].map((part) => base64url.encode(canonicalJson(part))).join('.');
  return `${input}.${base64url.encode(signer.sign(utf8(input)))}`;
}

/** The checks of RFC 9449 section 4.3. Whose key it is, and replay, are the caller's to check. */
export function verifyProof(token: string, target: ProofTarget, now: number): Proof {
  const { key, claims, signature, input } = parseAs('ACTA_PROOF_INVALID', 'the DPoP proof', () =>
    parseProof(token),
  );
  if (claims.htm !== target.method) reject('is for another method');
  if (!target.urls.map(withoutQuery).includes(withoutQuery(claims.htu))) {
    reject('is for a URL that this server does not know as its own');
  }
  if (claims.ehk !== undefined && claims.ehk !== target.encapsulatedKey) {
    reject('is for another request');
  }
  if (Math.abs(now - claims.iat * 1000) >= CLOCK_SKEW_MS) {
    reject(`is more than ${CLOCK_SKEW_MS / 1000} seconds from the server's time`);
  }
  if (!verifySignature(key, signature, input)) reject('was altered, or signed by another key');
  const signer = thumbprint(key);
  return {
    thumbprint: signer,
    id: toHex(sha256(utf8(`${signer}.${claims.jti}`))),
    expiresAt: Math.ceil(claims.iat * 1000) + CLOCK_SKEW_MS,
  };
}

function parseProof(token: string) {
  const [header, claims, signature, ...rest] = token.split('.').map((p) => base64url.decode(p));
  if (!header || !claims || !signature || rest.length > 0) throw new Error('it is not one JWT');
  const { alg, jwk: members } = conform(headerSchema, parseJson(header));
  const jwk = conform(foreignJwkSchema, members);
  const algorithm = alg === 'ES256' ? alg : 'EdDSA';
  if (jwk.algorithm !== algorithm) throw new Error('its key is for another algorithm');
  return {
    key: { algorithm, publicKey: jwk.publicKey } satisfies PublicKey,
    claims: conform(claimsSchema, parseJson(claims)),
    signature,
    input: utf8(token.slice(0, token.lastIndexOf('.'))),
  };
}

function withoutQuery(url: string): string {
  const { protocol, host, pathname } = new URL(url);
  return `${protocol}//${host}${pathname}`;
}

function reject(fault: string): never {
  throw new VerificationError('ACTA_PROOF_INVALID', `the DPoP proof ${fault}`);
}
