import * as v from 'valibot';
import { base64url, concat } from '../bytes.js';
import { base64urlBytes, type Schema } from '../schema.js';
import type { PublicKey } from './index.js';

export type Jwk = { kid?: string; use?: 'sig' } & (
  | { kty: 'OKP'; crv: 'Ed25519'; x: string }
  | { kty: 'EC'; crv: 'P-256'; x: string; y: string }
);

export interface NamedKey extends PublicKey {
  readonly kid?: string | undefined;
}

const common = {
  x: base64urlBytes(32, 32),
  kid: v.optional(v.string()),
  use: v.optional(v.literal('sig')),
};

/** A public JWK. Unknown members are refused, since one could be a limit on the key's use. */
export const jwkSchema: Schema<NamedKey> = v.pipe(
  v.variant('kty', [
    v.strictObject({ kty: v.literal('OKP'), crv: v.literal('Ed25519'), ...common }),
    v.strictObject({ kty: v.literal('EC'), crv: v.literal('P-256'), y: common.x, ...common }),
  ]),
  v.transform(
    (jwk): NamedKey =>
      jwk.kty === 'OKP'
        ? { algorithm: 'EdDSA', publicKey: jwk.x, kid: jwk.kid }
        : { algorithm: 'ES256', publicKey: concat(Uint8Array.of(4), jwk.x, jwk.y), kid: jwk.kid },
  ),
);

export function toJwk({ algorithm, publicKey, kid }: NamedKey): Jwk {
  const name = kid === undefined ? {} : { kid };
  if (algorithm === 'EdDSA') {
    return { kty: 'OKP', crv: 'Ed25519', ...name, x: base64url.encode(publicKey), use: 'sig' };
  }
  const x = base64url.encode(publicKey.subarray(1, 33));
  const y = base64url.encode(publicKey.subarray(33));
  return { kty: 'EC', crv: 'P-256', ...name, x, y, use: 'sig' };
}
