import * as v from 'valibot';
import { actaJwkSchema, toActaJwk } from '../protocol/acta/jwks.js';
import type { ActaKey } from '../protocol/acta/keys.js';
import { toHex } from '../protocol/bytes.js';
import { jwkSchema, type NamedKey, toJwk } from '../protocol/crypto/jwk.js';
import { InputError, messageOf } from '../protocol/errors.js';
import { isJsonObject, parseJson } from '../protocol/json.js';
import { conform, looseHexBytes, type Schema } from '../protocol/schema.js';
import { type Platforms, platformsSchema } from './evidence/platform-trust.js';

export type { Measurements, PlatformTrust } from './evidence/platform-trust.js';

/** Everything that a relying party believes before it sees a proof. */
export interface Trust {
  platforms: Platforms;
  models: readonly Uint8Array[];
  logKeys: readonly NamedKey[];
  actaKeys: readonly ActaKey[];
}

const TRUST_VERSION = 1;

const trustSchema: Schema<Trust> = v.strictObject({
  version: v.literal(TRUST_VERSION),
  platforms: platformsSchema,
  models: v.pipe(v.array(looseHexBytes(32, 32)), v.nonEmpty('pins no model hash')),
  logKeys: v.optional(v.array(jwkSchema), []),
  actaKeys: v.optional(v.array(actaJwkSchema), []),
});

/** Reads a trust file. A misspelt key, or one that would switch a check off, is an error. */
export function parseTrust(file: string | Uint8Array): Trust {
  try {
    const json = parseJson(file);
    if (isJsonObject(json) && typeof json.version === 'number' && json.version > TRUST_VERSION) {
      throw new Error(`it has version ${json.version}; upgrade Airlock to read it`);
    }
    return conform(trustSchema, json);
  } catch (cause) {
    throw new InputError('TRUST_INVALID', `the trust file is invalid: ${messageOf(cause)}`, {
      cause,
    });
  }
}

/** A relay can do without these keys, since they are its own. A relying party cannot. */
export function requireRelayKeys(trust: Trust): void {
  for (const name of ['logKeys', 'actaKeys'] as const) {
    if (trust[name].length > 0) continue;
    const message = `the trust file has no "${name}"; a relay writes one with its keys to its data folder`;
    throw new InputError('TRUST_INVALID', message);
  }
}

/** The inverse of {@link parseTrust}. */
export function serializeTrust({ platforms, models, logKeys, actaKeys }: Trust): string {
  const json = {
    version: TRUST_VERSION,
    platforms,
    models: models.map(toHex),
    logKeys: logKeys.map(toJwk),
    actaKeys: actaKeys.map(toActaJwk),
  };
  return `${JSON.stringify(json, null, 2)}\n`;
}
