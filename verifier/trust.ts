import * as v from 'valibot';
import { actaJwkSchema, toActaJwk } from '../protocol/acta/jwks.js';
import type { ActaKey } from '../protocol/acta/keys.js';
import { toHex } from '../protocol/bytes.js';
import { jwkSchema, type NamedKey, toJwk } from '../protocol/crypto/jwk.js';
import { InputError, messageOf } from '../protocol/errors.js';
import { isJsonObject, parseJson } from '../protocol/json.js';
import { conform, looseHexBytes, type Schema } from '../protocol/schema.js';
import { AWS_NITRO_ROOT } from './evidence/roots.js';

/** Register names, such as `pcr0`, with their values in lowercase hex. */
export type Measurements = Readonly<Record<string, string>>;

export interface PlatformTrust {
  /** SHA-256 fingerprints of root certificates, in lowercase hex. */
  roots: readonly string[];
  /** Whether a root other than the vendor's may be among them. */
  simulated: boolean;
  allowDebug: boolean;
  /** An enclave must match every register of one of these. */
  measurements: readonly Measurements[];
}

/** Everything that a relying party believes before it sees a proof. */
export interface Trust {
  platforms: { nitro?: PlatformTrust | undefined };
  models: readonly Uint8Array[];
  logKeys: readonly NamedKey[];
  actaKeys: readonly ActaKey[];
}

const TRUST_VERSION = 1;

const pcrs: Schema<Measurements> = v.pipe(
  v.custom<object>(isJsonObject, 'expected an object of registers'),
  // As a Map, since valibot passes over some keys of an object without a word.
  v.transform((object): unknown => new Map(Object.entries(object))),
  v.map(
    v.pipe(v.string(), v.regex(/^pcr(?:[12]?\d|3[01])$/i, 'expected pcr0 to pcr31')),
    looseHexBytes(48, 48),
  ),
  v.transform((map) =>
    [...map].map(([name, value]) => [name.toLowerCase(), toHex(value)] as const),
  ),
  v.check((entries) => new Map(entries).size === entries.length, 'names a register twice'),
  v.nonEmpty('pins no measurement'),
  v.transform((entries) => Object.fromEntries(entries)),
);

const nitro: Schema<PlatformTrust> = v.pipe(
  v.strictObject({
    roots: v.optional(
      v.pipe(
        v.array(v.pipe(looseHexBytes(32, 32), v.transform(toHex))),
        v.nonEmpty('names no root'),
      ),
      [AWS_NITRO_ROOT],
    ),
    simulated: v.optional(v.boolean(), false),
    allowDebug: v.optional(v.boolean(), false),
    measurements: v.pipe(v.array(pcrs), v.nonEmpty('pins no measurement')),
  }),
  v.check(
    ({ roots, simulated }) => simulated || roots.every((root) => root === AWS_NITRO_ROOT),
    'a root that is not AWS\'s needs "simulated": true',
  ),
  // Unused registers are zero in every enclave.
  v.check(
    ({ measurements, allowDebug }) =>
      allowDebug || measurements.every((set) => /[^0]/.test(Object.values(set).join(''))),
    'a set of registers that are all zero pins no measurement',
  ),
);

const trustSchema: Schema<Trust> = v.strictObject({
  version: v.literal(TRUST_VERSION),
  platforms: v.pipe(
    v.strictObject({ nitro: v.optional(nitro) }),
    v.check(
      (platforms) => Object.values(platforms).some(Boolean),
      'names no platform, so it pins no measurement',
    ),
  ),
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
