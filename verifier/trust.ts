import * as v from 'valibot';
import { actaJwkSchema, toActaJwk } from '../protocol/acta/jwks.js';
import type { ActaKey } from '../protocol/acta/keys.js';
import { fromHex, isZero, toHex } from '../protocol/bytes.js';
import { jwkSchema, type NamedKey, toJwk } from '../protocol/crypto/jwk.js';
import { InputError, messageOf } from '../protocol/errors.js';
import { isJsonObject, parseJson } from '../protocol/json.js';
import {
  type Configuration,
  configurationSchema,
  configurationToJson,
} from '../protocol/kt/config.js';
import { including } from '../protocol/lists.js';
import type { Release } from '../protocol/releases.js';
import { conform, looseHexBytes, type Schema } from '../protocol/schema.js';
import { policyDigestSchema } from './acta/policy-pin.js';
import { fromReleases, type Platforms, platformsSchema } from './evidence/platform-trust.js';
import { type TrustedWitnesses, witnessesSchema } from './witness-policies.js';

export type { Measurements, PlatformTrust } from './evidence/platform-trust.js';

/** Everything that a relying party believes before it sees a proof. */
export interface Trust {
  platforms: Platforms;
  models: readonly Uint8Array[];
  logKeys: readonly NamedKey[];
  actaKeys: readonly ActaKey[];
  /** The key transparency directory. */
  directory?: Configuration | undefined;
  /** With these, measurements and models come from the signed releases in the directory. */
  releaseKeys?: readonly NamedKey[] | undefined;
  /** Every inference must have been allowed by a policy with one of these digests. */
  policyDigests?: readonly string[] | undefined;
  /** The quorum of each must have cosigned. A file gives one, and `--witnesses` adds to it. */
  witnesses?: readonly TrustedWitnesses[] | undefined;
  /** Never from a file: the releases that gave the pins. Code and model must be of the same one. */
  releases?: readonly Release[] | undefined;
}

/** A trust file as text, as bytes or as `JSON.parse` gives it, or what {@link parseTrust} made of one. */
export type TrustInput = Trust | string | Uint8Array | { version: number };

const TRUST_VERSION = 1;

function trustSchema(pinned: boolean): Schema<Trust> {
  const models = v.pipe(v.array(looseHexBytes(32, 32)), v.nonEmpty('pins no model hash'));
  return v.strictObject({
    version: v.literal(TRUST_VERSION),
    platforms: platformsSchema(pinned),
    models: pinned ? models : fromReleases,
    logKeys: v.optional(v.array(jwkSchema), []),
    actaKeys: v.optional(v.array(actaJwkSchema), []),
    directory: v.optional(configurationSchema),
    releaseKeys: v.optional(v.pipe(v.array(jwkSchema), v.nonEmpty('names no key'))),
    policyDigests: v.optional(v.pipe(v.array(policyDigestSchema), v.nonEmpty('pins no digest'))),
    witnesses: v.optional(witnessesSchema),
  });
}

/**
 * Reads a trust file. A misspelt key, or one that would switch a check off, is an error.
 *
 * @example
 * ```js
 * import { readFileSync } from 'node:fs';
 * import { parseTrust } from 'airlock-tee';
 *
 * const trust = parseTrust(readFileSync('trust.json'));
 * console.log(Object.keys(trust.platforms));
 * ```
 */
export function parseTrust(file: string | Uint8Array | { version: number }): Trust {
  try {
    const isText = typeof file === 'string' || ArrayBuffer.isView(file);
    const json = parseJson(isText ? file : JSON.stringify(file ?? null));
    if (isJsonObject(json) && typeof json.version === 'number' && json.version > TRUST_VERSION) {
      throw new Error(`it has version ${json.version}; upgrade Airlock to read it`);
    }
    return conform(trustSchema(!(isJsonObject(json) && 'releaseKeys' in json)), json);
  } catch (cause) {
    throw new InputError('TRUST_INVALID', `the trust file is invalid: ${messageOf(cause)}`, {
      cause,
    });
  }
}

/** Where a public function takes a trust. Hex that stood in for bytes would match no hash. */
export function toTrust(given: TrustInput): Trust {
  if (!isParsed(given)) return parseTrust(given);
  const { witnesses = [], policyDigests = [] } = given;
  const read = Array.isArray(witnesses) && witnesses.every((policy) => policy?.quorum);
  if (read && Array.isArray(policyDigests)) return given;
  const message = 'put "witnesses" and "policyDigests" in the trust file before it is parsed';
  throw new InputError('TRUST_INVALID', message);
}

/** `trust`, with the quorums of `policies` demanded besides its own. */
export function demanding(trust: Trust, policies: readonly TrustedWitnesses[]): Trust {
  if (policies.length === 0) return trust;
  return { ...trust, witnesses: [...(trust.witnesses ?? []), ...policies] };
}

/** By its bytes, which JSON cannot hold. One made by hand, for evidence alone, may have only platforms. */
function isParsed(given: TrustInput): given is Trust {
  const trust: Partial<Trust> = Object(given);
  const { models = [], logKeys = [], actaKeys = [], releaseKeys = [] } = trust;
  if (!trust.platforms) return false;
  if (![models, logKeys, actaKeys, releaseKeys].every(Array.isArray)) return false;
  const keys = [logKeys, actaKeys, releaseKeys].flat();
  const values = [...models, ...keys.map((key) => key?.publicKey)];
  return values.length > 0 ? values.every(ArrayBuffer.isView) : !('version' in trust);
}

/** A relay can do without these keys, since they are its own. A relying party cannot. */
export function requireRelayKeys(given: TrustInput): Trust {
  const trust = toTrust(given);
  if (trust.releaseKeys && !trust.directory) {
    throw new InputError('TRUST_INVALID', 'the trust file has "releaseKeys" and no "directory"');
  }
  for (const name of ['logKeys', 'actaKeys'] as const) {
    if (trust[name]?.length > 0) continue;
    const message = `the trust file has no "${name}"; a relay writes one with its keys to its data folder`;
    throw new InputError('TRUST_INVALID', message);
  }
  return trust;
}

/** The inverse of {@link parseTrust}. */
export function serializeTrust(trust: Trust): string {
  const { platforms, models, logKeys, actaKeys, directory, releaseKeys, policyDigests } = trust;
  const [witnesses, ...more] = trust.witnesses ?? [];
  if (more.length > 0) throw new InputError('USAGE', 'a trust file holds one witness policy');
  const json = {
    version: TRUST_VERSION,
    platforms,
    models: models.map(toHex),
    logKeys: logKeys.map(toJwk),
    actaKeys: actaKeys.map(toActaJwk),
    directory: directory && configurationToJson(directory),
    releaseKeys: releaseKeys?.map(toJwk),
    policyDigests,
    witnesses: witnesses?.lines,
  };
  return `${JSON.stringify(json, null, 2)}\n`;
}

/**
 * A trust that pins what the releases pin, on the platforms that `trust` accepts. Revoked releases
 * are among them, so that their enclaves can be told from strangers; `currentRelease` refuses them.
 */
export function withReleases({ releaseKeys: _, ...trust }: Trust, releases: Release[]): Trust {
  const platforms = Object.entries(trust.platforms).map(([platform, section]) => {
    const measurements = releases.flatMap((release) => release.measurements[platform] ?? []);
    return [platform, section && { ...section, measurements }];
  });
  const models = releases.flatMap((release) => release.models.map(fromHex));
  return { ...trust, platforms: Object.fromEntries(platforms), models, releases };
}

export function acceptsSimulated({ platforms }: Trust): boolean {
  return Object.values(platforms).some((platform) => platform?.simulated);
}

/** Stands in a trust file that has no model to pin yet. No model has this hash. */
export const NO_MODEL: Uint8Array = new Uint8Array(32);

export function withModel(models: readonly Uint8Array[], hash: Uint8Array): Uint8Array[] {
  const real = including(models, hash, toHex).filter((one) => !isZero(one));
  return real.length > 0 ? real : [NO_MODEL];
}
