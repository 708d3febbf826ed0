// A data folder's directory.json, and the configuration and keys that follow from it.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { hkdf } from '@noble/hashes/hkdf.js';
import { sha256 } from '@noble/hashes/sha2.js';
import * as v from 'valibot';
import { equal, utf8 } from '../../protocol/bytes.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { parseJson } from '../../protocol/json.js';
import { suiteSchema } from '../../protocol/kt/config.js';
import * as kt from '../../protocol/kt/index.js';
import { baseUrl } from '../../protocol/remote/relay-api.js';
import { conform, looseHexBytes, uint } from '../../protocol/schema.js';
import { CLOCK_SKEW_MS } from '../../protocol/time.js';
import { decodeText } from '../../verifier/text.js';
import { readIfPresent, replaceFile } from '../files.js';
import { loadSecret } from '../keys.js';
import type { Store } from '../store/store.js';

/** The log is in this process's store, or with a Third-Party Manager. */
export type DirectorySetup =
  | { config: kt.Configuration; signatureKey: Uint8Array; vrfKey: Uint8Array }
  | { config: kt.Configuration; leafKey: Uint8Array; managerUrl: string };

const DIRECTORY_ID = utf8('directory-id');

const DEFAULTS = {
  suite: kt.KT_128_SHA256_Ed25519.name,
  maxAhead: CLOCK_SKEW_MS,
  maxBehind: 5 * 60_000,
  reasonableMonitoringWindow: 24 * 60 * 60_000,
};

const ownLogSchema = v.pipe(
  v.strictObject({
    suite: v.optional(suiteSchema, DEFAULTS.suite),
    maxAhead: v.optional(uint, DEFAULTS.maxAhead),
    maxBehind: v.optional(v.pipe(uint, v.minValue(1000)), DEFAULTS.maxBehind),
    reasonableMonitoringWindow: v.optional(uint, DEFAULTS.reasonableMonitoringWindow),
    maximumLifetime: v.optional(uint),
    auditorPublicKey: v.optional(looseHexBytes()),
    maxAuditorLag: v.optional(uint),
    leafPublicKey: v.optional(looseHexBytes()),
  }),
  v.check(
    (given) => !(given.auditorPublicKey && given.leafPublicKey),
    'a directory has an auditor or a manager, not both',
  ),
  v.check(
    (given) => given.maxAuditorLag === undefined || given.auditorPublicKey !== undefined,
    '"maxAuditorLag" needs "auditorPublicKey"',
  ),
  // An idle directory adds an entry every fifth of maxBehind, and its auditor is one entry behind.
  v.check(
    (given) => (given.maxAuditorLag ?? Infinity) >= given.maxBehind / 2,
    '"maxAuditorLag" must be at least half of "maxBehind"',
  ),
);

const managedSchema = v.strictObject({
  manager: v.pipe(v.string(), v.transform(baseUrl)),
  configuration: kt.configurationSchema,
});

/** Derived keys are copied, backed up and paired with a store exactly as the log's key is. */
function deriveKey(suite: kt.CipherSuite, logSecret: Uint8Array, use: string): Uint8Array {
  const info = utf8(`airlock directory ${use} key ${suite.name}`);
  return suite.generateKey((length) => hkdf(sha256, logSecret, undefined, info, length));
}

function ownLog(settings: unknown, logSecret: Uint8Array): DirectorySetup {
  const { auditorPublicKey, maxAuditorLag, leafPublicKey, ...common } = conform(
    ownLogSchema,
    settings,
  );
  const { suite, maxBehind } = common;
  const signatureKey = deriveKey(suite, logSecret, 'signature');
  const vrfKey = deriveKey(suite, logSecret, 'VRF');
  let deployment: kt.Deployment = { mode: 'contactMonitoring' };
  if (leafPublicKey) deployment = { mode: 'thirdPartyManagement', leafPublicKey };
  if (auditorPublicKey) {
    const lag = { maxAuditorLag: maxAuditorLag ?? maxBehind, auditorStartPos: 0 };
    deployment = { mode: 'thirdPartyAuditing', ...lag, auditorPublicKey };
  }
  const json = kt.configurationToJson({
    ...deployment,
    signaturePublicKey: suite.signer(signatureKey).publicKey,
    vrfPublicKey: suite.vrf.prover(vrfKey).publicKey,
    ...common,
  });
  return { config: conform(kt.configurationSchema, json), signatureKey, vrfKey };
}

async function managed(settings: unknown, folder: string): Promise<DirectorySetup> {
  const { manager, configuration: config } = conform(managedSchema, settings);
  const path = join(folder, 'directory-leaf.key');
  if (!existsSync(path)) throw new Error(`it names a manager, and ${path} is missing`);
  const { signer, secret } = await loadSecret(path);
  if (config.mode !== 'thirdPartyManagement' || !equal(signer.publicKey, config.leafPublicKey)) {
    throw new Error(`its "leafPublicKey" is not that of ${path}`);
  }
  return { config, leafKey: secret, managerUrl: manager };
}

async function readSetup(folder: string, file: Uint8Array | undefined): Promise<DirectorySetup> {
  const settings = file === undefined ? DEFAULTS : parseJson(decodeText(file) ?? file);
  if (v.is(v.object({ manager: v.string() }), settings)) return managed(settings, folder);
  return ownLog(settings, (await loadSecret(join(folder, 'log.key'))).secret);
}

/** Every tree head signs the settings, so they cannot change once a store has used them. */
async function claimStore(store: Store, config: kt.Configuration, path: string): Promise<void> {
  const id = kt.configurationId(config);
  await store.update(async (reader) => {
    const used = await reader.record(DIRECTORY_ID);
    if (used === undefined) return { records: [[DIRECTORY_ID, id]] };
    if (equal(used, id)) return {};
    const problem = `${path} must hold the settings with which this directory began`;
    throw new InputError('CONFIG_INVALID', problem);
  });
}

/** Where there are no settings it writes the defaults down, so that no upgrade changes them. */
export async function loadDirectorySetup(folder: string, store: Store): Promise<DirectorySetup> {
  const path = join(folder, 'directory.json');
  const file = await readIfPresent(path);
  const setup = await readSetup(folder, file).catch((cause: unknown) => {
    throw new InputError('CONFIG_INVALID', `${path} is invalid: ${messageOf(cause)}`, { cause });
  });
  await claimStore(store, setup.config, path);
  if (file === undefined) await replaceFile(path, `${JSON.stringify(DEFAULTS, null, 2)}\n`);
  return setup;
}
