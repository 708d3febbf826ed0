import { existsSync } from 'node:fs';
import { replaceFile } from '../../host/files.js';
import type { ModelHashScheme } from '../../protocol/air/claims.js';
import { toHex } from '../../protocol/bytes.js';
import { type Jwk, jwkSchema, toJwk } from '../../protocol/crypto/jwk.js';
import { InputError } from '../../protocol/errors.js';
import { isJsonObject, parseJson } from '../../protocol/json.js';
import { conform } from '../../protocol/schema.js';
import {
  type Measurements,
  parseTrust,
  requireRelayKeys,
  serializeTrust,
  type Trust,
} from '../../verifier/trust.js';
import { readText, readTrust } from '../io/input.js';
import { readNamedModel } from '../io/model.js';
import { print, printError } from '../io/output.js';
import { measureEif } from '../setup/eif.js';
import { readPcrFile } from '../setup/pcr-file.js';

interface Flags {
  eif?: string[];
  measurements?: string[];
  imageDigest?: string[];
  model?: string[];
  modelHash?: Uint8Array[];
  hashScheme?: ModelHashScheme;
  releaseKey?: string[];
  platform?: string[];
  platformsFrom?: string;
  relayKeys?: string;
  out?: string;
  force?: boolean;
}

export async function run(flags: Flags): Promise<number> {
  const { out, relayKeys } = flags;
  if (out !== undefined && !flags.force && existsSync(out))
    throw new InputError('FILE_UNWRITABLE', `${out} exists already; --force replaces it`);
  const rules = flags.releaseKey ? await following(flags.releaseKey, flags) : await pinning(flags);
  // Through the reader's own parser, which adds the vendors' roots and refuses a weak file.
  const trust = parseTrust(JSON.stringify({ version: 1, ...rules }));
  const text = serializeTrust(relayKeys === undefined ? trust : await withKeys(trust, relayKeys));

  if (out === undefined) process.stdout.write(text);
  else {
    await replaceFile(out, text);
    print(`Wrote ${out}`);
  }
  if (relayKeys === undefined)
    printError("This file serves a relay. A client's also needs the relay's keys: --relay-keys.");
  return 0;
}

async function pinning(flags: Flags): Promise<object> {
  if (flags.platform || flags.platformsFrom !== undefined)
    throw new InputError('USAGE', '--platform and --platforms-from need --release-key');
  return { platforms: await platformsOf(flags), models: await modelsOf(flags) };
}

async function following(
  paths: string[],
  { platform = [], platformsFrom }: Flags,
): Promise<object> {
  const given = platformsFrom === undefined ? {} : (await readTrust(platformsFrom)).platforms;
  const sections = [
    ...platform.map((name) => [name, {}]),
    ...Object.entries(given).map(([name, rules]) => [
      name,
      rules && { ...rules, measurements: [] },
    ]),
  ];
  if (sections.length === 0)
    throw new InputError('USAGE', '--release-key needs --platform or --platforms-from');
  const releaseKeys = [];
  for (const path of paths) releaseKeys.push(await readReleaseKey(path));
  return { platforms: Object.fromEntries(sections), releaseKeys };
}

async function readReleaseKey(path: string): Promise<Jwk> {
  const text = await readText(path);
  try {
    const json = parseJson(text);
    return toJwk(conform(jwkSchema, isJsonObject(json) && 'jwk' in json ? json.jwk : json));
  } catch (cause) {
    // The cause stays out of the message, since it could quote a private key.
    const problem = `${path} must hold a public JWK, or what airlock keys keygen printed`;
    throw new InputError('KEY_INVALID', problem, { cause });
  }
}

async function platformsOf(flags: Flags): Promise<object> {
  const pcrs: Measurements[] = [];
  for (const path of flags.eif ?? []) pcrs.push((await measureEif(path)).measurements);
  for (const path of flags.measurements ?? []) pcrs.push(...(await readPcrFile(path)));
  const digests = (flags.imageDigest ?? []).map((digest) => ({ image_digest: digest }));
  if (pcrs.length + digests.length === 0)
    throw new InputError('USAGE', 'give --eif, --measurements or --image-digest');
  return { nitro: sectionOf(pcrs), 'confidential-space': sectionOf(digests) };
}

function sectionOf(sets: Measurements[]): object | undefined {
  const measurements = [...new Map(sets.map((set) => [JSON.stringify(set), set])).values()];
  return sets.length === 0 ? undefined : { measurements };
}

async function modelsOf({ model = [], modelHash = [], hashScheme }: Flags): Promise<string[]> {
  const hashes = [...modelHash];
  for (const path of model) hashes.push((await readNamedModel(path, { hashScheme })).hash);
  if (hashes.length === 0) throw new InputError('USAGE', 'give --model or --model-hash');
  return [...new Set(hashes.map(toHex))];
}

/** The relay's file is its operator's word. Which enclaves and models to accept is not theirs to say. */
async function withKeys(mine: Trust, path: string): Promise<Trust> {
  const { logKeys, actaKeys, directory } = await readTrust(path);
  const trust = { ...mine, logKeys, actaKeys, directory };
  requireRelayKeys(trust);
  // Every tree head signs this setting, so it can be refused but not changed.
  if (directory)
    printError(`This relay's directory can hide a revocation for ${directory.maxBehind / 1000} s.`);
  return trust;
}
