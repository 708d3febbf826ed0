import type { ActaKey } from '../../protocol/acta/keys.js';

/** Where the relying party got its keys (section 9.5). An envelope is never a source. */
export type KeySource = 'jwks' | 'trust-file';

export interface IssuerKeys {
  keys: readonly ActaKey[];
  keySource: KeySource;
}

export const SOURCE_NAMES: Record<KeySource, string> = {
  jwks: 'the JWK Set',
  'trust-file': 'the trust file',
};
