// The long-term settings of a log. Every tree head signs them ("Tree Head Signature").
import * as v from 'valibot';
import { concat, toHex } from '../bytes.js';
import { sha256 } from '../crypto/index.js';
import type { JsonObject } from '../json.js';
import { hexBytes, type Schema, uint } from '../schema.js';
import { CIPHER_SUITES, type CipherSuite } from './suites.js';
import { encode, opaque, optional, uint8, uint16, uint64 } from './tls.js';

export type Deployment =
  | { mode: 'contactMonitoring' }
  | { mode: 'thirdPartyManagement'; leafPublicKey: Uint8Array }
  | {
      mode: 'thirdPartyAuditing';
      maxAuditorLag: number;
      auditorStartPos: number;
      auditorPublicKey: Uint8Array;
    };

/** Durations are in milliseconds. */
export type Configuration = Deployment & {
  suite: CipherSuite;
  signaturePublicKey: Uint8Array;
  vrfPublicKey: Uint8Array;
  maxAhead: number;
  maxBehind: number;
  reasonableMonitoringWindow: number;
  maximumLifetime?: number | undefined;
};

const MODES = { contactMonitoring: 1, thirdPartyManagement: 2, thirdPartyAuditing: 3 };

const key = (bytes: Uint8Array): Uint8Array => encode(opaque(uint16), bytes);

function encodeDeployment(config: Deployment): Uint8Array[] {
  if (config.mode === 'contactMonitoring') return [];
  if (config.mode === 'thirdPartyManagement') return [key(config.leafPublicKey)];
  const { maxAuditorLag, auditorStartPos, auditorPublicKey } = config;
  return [encode(uint64, maxAuditorLag), encode(uint64, auditorStartPos), key(auditorPublicKey)];
}

/**
 * The configuration as the bytes that each tree head signs.
 * @example
 * ```js
 * import { encodeConfiguration } from 'airlock-tee/kt';
 * const bytes = encodeConfiguration(config);
 * ```
 */
export function encodeConfiguration(config: Configuration): Uint8Array {
  return concat(
    encode(uint16, config.suite.id),
    encode(uint8, MODES[config.mode]),
    key(config.signaturePublicKey),
    key(config.vrfPublicKey),
    ...encodeDeployment(config),
    encode(uint64, config.maxAhead),
    encode(uint64, config.maxBehind),
    encode(uint64, config.reasonableMonitoringWindow),
    encode(optional(uint64), config.maximumLifetime),
  );
}

/**
 * Names a log: SHA-256 of its encoded configuration.
 * @example
 * ```js
 * import { configurationId } from 'airlock-tee/kt';
 * configurationId(config).length; // => 32
 * ```
 */
export function configurationId(config: Configuration): Uint8Array {
  return sha256(encodeConfiguration(config));
}

export const suiteSchema: Schema<CipherSuite> = v.pipe(
  v.picklist(CIPHER_SUITES.map(({ name }) => name)),
  v.transform((name) => CIPHER_SUITES.find((suite) => suite.name === name) as CipherSuite),
);

const common = {
  suite: suiteSchema,
  signaturePublicKey: hexBytes(),
  vrfPublicKey: hexBytes(),
  maxAhead: uint,
  maxBehind: uint,
  reasonableMonitoringWindow: uint,
  maximumLifetime: v.optional(uint),
};

function signingKeys(config: Configuration): Uint8Array[] {
  const { signaturePublicKey } = config;
  if (config.mode === 'thirdPartyManagement') return [signaturePublicKey, config.leafPublicKey];
  if (config.mode === 'thirdPartyAuditing') return [signaturePublicKey, config.auditorPublicKey];
  return [signaturePublicKey];
}

export const LIFETIME_RULE =
  'the maximum lifetime must be longer than the reasonable monitoring window';

export function outlastsWindow(config: Configuration): boolean {
  return (config.maximumLifetime ?? Infinity) > config.reasonableMonitoringWindow;
}

/** A configuration as JSON: the suite by name, and keys in hex. */
export const configurationSchema: Schema<Configuration> = v.pipe(
  v.variant('mode', [
    v.strictObject({ ...common, mode: v.literal('contactMonitoring') }),
    v.strictObject({
      ...common,
      mode: v.literal('thirdPartyManagement'),
      leafPublicKey: hexBytes(),
    }),
    v.strictObject({
      ...common,
      mode: v.literal('thirdPartyAuditing'),
      maxAuditorLag: uint,
      auditorStartPos: uint,
      auditorPublicKey: hexBytes(),
    }),
  ]),
  v.check(
    (config) => signingKeys(config).every(config.suite.validateKey),
    'a signature key is not valid in the cipher suite',
  ),
  v.check(
    ({ suite, vrfPublicKey }) => suite.vrf.validateKey(vrfPublicKey),
    'the VRF key is not valid in the cipher suite',
  ),
  v.check((config) => outlastsWindow(config), LIFETIME_RULE),
);

/**
 * The form that `configurationSchema` reads, and a trust file holds under `directory`.
 * @example
 * ```js
 * import { configurationToJson } from 'airlock-tee/kt';
 * configurationToJson(config).suite; // => 'KT_128_SHA256_Ed25519'
 * ```
 */
export function configurationToJson({ suite, ...rest }: Configuration): JsonObject {
  const fields = Object.entries(rest)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => [name, value instanceof Uint8Array ? toHex(value) : value]);
  return { suite: suite.name, ...Object.fromEntries(fields) };
}
