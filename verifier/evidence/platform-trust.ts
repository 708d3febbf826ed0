// The `platforms` section of a trust file.
import * as v from 'valibot';
import type { PlatformName } from '../../protocol/attestation.js';
import { toHex } from '../../protocol/bytes.js';
import { isJsonObject } from '../../protocol/json.js';
import { looseHexBytes, type Schema, uint } from '../../protocol/schema.js';
import { ALLOWABLE_STATUSES, type TcbStatus } from '../../protocol/tdx/status.js';
import { VENDOR_ROOTS } from './roots.js';

/** Names such as `pcr0` or `mrtd` with values in lowercase hex, or `image_digest` with `sha256:…`. */
export type Measurements = Readonly<Record<string, string>>;

export interface PlatformTrust {
  /** SHA-256 fingerprints of root certificates, in lowercase hex. */
  roots: readonly string[];
  /** Whether a root other than the vendor's may be among them. */
  simulated: boolean;
  allowDebug: boolean;
  /** An enclave must match every register of one of these. */
  measurements: readonly Measurements[];
  /** TDX and Confidential Space: the statuses that are accepted besides UpToDate. */
  allowTcb?: readonly TcbStatus[] | undefined;
  /** TDX: the lowest `tcbEvaluationDataNumber` that collateral may have. */
  minTcbEvaluation?: number | undefined;
  /** Confidential Space: the environment variables that the operator may set. */
  allowEnvOverride?: readonly string[] | undefined;
}

export type Platforms = { [Name in PlatformName]?: PlatformTrust | undefined };

const hex = (length: number): Schema<string> =>
  v.pipe(looseHexBytes(length, length), v.transform(toHex));

const imageDigest: Schema<string> = v.pipe(
  v.string(),
  v.trim(),
  v.toLowerCase(),
  v.regex(/^sha256:[\da-f]{64}$/, 'expected sha256: and 64 hex digits'),
);

const allowTcb = v.optional(
  v.array(v.picklist(ALLOWABLE_STATUSES, `expected one of ${ALLOWABLE_STATUSES.join(', ')}`)),
);

/** A list that a trust file with release keys leaves to the releases. Empty, it accepts nothing. */
export const fromReleases: Schema<never[]> = v.optional(
  v.pipe(
    v.array(v.unknown()),
    v.empty('must be left out beside "releaseKeys"'),
    v.transform(() => []),
  ),
  [],
);

function measurementSet(
  names: RegExp,
  expected: string,
  value: Schema<string>,
): Schema<Measurements> {
  return v.pipe(
    v.custom<object>(isJsonObject, 'expected an object of registers'),
    // As a Map, since valibot passes over some keys of an object without a word.
    v.transform((object): unknown => new Map(Object.entries(object))),
    v.map(v.pipe(v.string(), v.regex(names, `expected ${expected}`)), value),
    v.transform((map) => [...map].map(([name, text]) => [name.toLowerCase(), text] as const)),
    v.check((entries) => new Map(entries).size === entries.length, 'names a register twice'),
    v.nonEmpty('pins no measurement'),
    v.transform((entries) => Object.fromEntries(entries)),
  );
}

function section(
  platform: PlatformName,
  set: Schema<Measurements> | undefined,
  ownFields: v.ObjectEntries = {},
): Schema<PlatformTrust | undefined> {
  const vendorRoot = VENDOR_ROOTS[platform];
  const fields = v.strictObject({
    roots: v.optional(v.pipe(v.array(hex(32)), v.nonEmpty('names no root')), [vendorRoot]),
    simulated: v.optional(v.boolean(), false),
    allowDebug: v.optional(v.boolean(), false),
    measurements: set ? v.pipe(v.array(set), v.nonEmpty('pins no measurement')) : fromReleases,
    ...ownFields,
  }) as Schema<PlatformTrust>;
  return v.optional(
    v.pipe(
      fields,
      v.check(
        ({ roots, simulated }) => simulated || roots.every((root) => root === vendorRoot),
        'a root that is not the vendor\'s needs "simulated": true',
      ),
      // Unused registers are zero in every enclave. So is the image of a Nitro enclave in debug mode.
      v.check(
        ({ measurements, allowDebug }) =>
          (allowDebug && platform === 'nitro') ||
          measurements.every((pins) => /[^0]/.test(Object.values(pins).join(''))),
        'a set of registers that are all zero pins no measurement',
      ),
    ),
  );
}

export function platformsSchema(pinned: boolean): Schema<Platforms> {
  const set: (...args: Parameters<typeof measurementSet>) => Schema<Measurements> | undefined =
    pinned ? measurementSet : () => undefined;
  return v.pipe(
    v.strictObject({
      nitro: section('nitro', set(/^pcr(?:[12]?\d|3[01])$/i, 'pcr0 to pcr31', hex(48))),
      tdx: section(
        'tdx',
        set(
          /^(?:rtmr[0-3]|mr(?:td|configid|owner|ownerconfig|servicetd))$/i,
          'mrtd, rtmr0 to rtmr3, mrconfigid, mrowner, mrownerconfig or mrservicetd',
          hex(48),
        ),
        { allowTcb, minTcbEvaluation: v.optional(uint) },
      ),
      'confidential-space': section(
        'confidential-space',
        set(/^image_digest$/i, 'image_digest', imageDigest),
        { allowTcb, allowEnvOverride: v.optional(v.array(v.pipe(v.string(), v.nonEmpty()))) },
      ),
    }),
    v.check(
      (platforms) => Object.values(platforms).some(Boolean),
      'names no platform, so it pins no measurement',
    ),
  );
}
