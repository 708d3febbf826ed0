import { existsSync } from 'node:fs';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { replaceFile } from '../../host/files.js';
import type { ModelHashScheme } from '../../protocol/air/claims.js';
import { toHex } from '../../protocol/bytes.js';
import { type Jwk, jwkSchema, toJwk } from '../../protocol/crypto/jwk.js';
import { InputError } from '../../protocol/errors.js';
import { isJsonObject, parseJson } from '../../protocol/json.js';
import { conform } from '../../protocol/schema.js';
import { registerFor } from '../../verifier/evidence/model-register.js';
import {
  type Measurements,
  parseTrust,
  requireRelayKeys,
  serializeTrust,
  type Trust,
} from '../../verifier/trust.js';
import { repeatable } from '../io/config.js';
import { hexFlag } from '../io/flags.js';
import { readText, readTrust } from '../io/input.js';
import { readModelHash } from '../io/model-hash.js';
import { print, printError } from '../io/output.js';
import { withWitnessFiles } from '../io/witnesses.js';
import { examples, hashSchemeOption, MODEL_HELP } from '../options/common.js';
import { measureEif } from '../setup/eif.js';
import { readPcrFile } from '../setup/pcr-file.js';

interface Flags {
  eif?: string[];
  measurements?: string[];
  imageDigest?: string[];
  model?: string[];
  modelHash?: Uint8Array[];
  hashScheme?: ModelHashScheme;
  awaitModel?: boolean;
  releaseKey?: string[];
  platform?: string[];
  platformsFrom?: string;
  relayKeys?: string;
  policyDigest?: string[];
  witnesses?: string[];
  out?: string;
  force?: boolean;
}

export function declare(command: Command): void {
  const paths = repeatable(String);
  command
    .option('--eif <file>', 'a Nitro enclave image', paths)
    .option('--measurements <file>', 'PCRs as JSON, from nitro-cli or from measure --json', paths)
    .option(
      '--image-digest <digest>',
      'a Confidential Space image: [NAME@]sha256:HEX',
      repeatable(digestFlag),
    )
    .option('--model <path>', MODEL_HELP, paths)
    .option('--model-hash <hex>', "a model's hash", repeatable(hexFlag(32, 32)))
    .addOption(hashSchemeOption())
    .option('--await-model', 'the Nitro images have no model of their own: pin PCR16 too')
    .addOption(
      new Option('--release-key <file>', 'follow the releases that this public key signs')
        .argParser(paths)
        .conflicts(['eif', 'measurements', 'imageDigest', 'model', 'modelHash', 'awaitModel']),
    )
    .option('--platform <name>', 'with --release-key: nitro, tdx or confidential-space', paths)
    .option(
      '--platforms-from <file>',
      'with --release-key: your own trust file, whose platforms and their rules are kept',
    )
    .option(
      '--relay-keys <file>',
      "the trust.json in a relay's data folder; only its log keys, Acta keys and directory are taken",
    )
    .option(
      '--policy-digest <digest>',
      'accept only what this policy allowed; airlock policy digest prints it',
      paths,
    )
    .option('--witnesses <file>', 'a C2SP policy file, whose quorum must have cosigned', paths)
    .option('--out <file>', 'where to write it (default: standard output)')
    .option('--force', 'replace the file at --out')
    .addHelpText(
      'after',
      '\nEach flag that names an image, a model, a release key, a platform or a digest may be given many times.',
    )
    .addHelpText(
      'after',
      examples(
        'airlock trust init --eif airlock.eif --model my-model --out admit.json',
        'airlock trust init --eif airlock.eif --model my-model --relay-keys relay-trust.json',
        'airlock trust init --release-key release.pub --platform nitro --relay-keys relay-trust.json',
      ),
    );
}

export async function run(flags: Flags): Promise<number> {
  const { out, relayKeys } = flags;
  if (out !== undefined && !flags.force && existsSync(out))
    throw new InputError('FILE_UNWRITABLE', `${out} exists already; --force replaces it`);
  const rules = flags.releaseKey ? await following(flags.releaseKey, flags) : await pinning(flags);
  // Through the reader's own parser, which adds the vendors' roots and refuses a weak file.
  const json = { version: 1, ...rules, policyDigests: flags.policyDigest };
  const trust = await withWitnessFiles(parseTrust(JSON.stringify(json)), flags.witnesses);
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
  const { pcrs, digests } = await imagesOf(flags);
  const models = await modelsOf(flags);
  // Airlock 0.1.0 compares PCR16 with a pin, but not with the model that an enclave names.
  const nitro = flags.awaitModel
    ? pcrs.flatMap((set) => models.map((hash) => ({ ...set, pcr16: registerFor(hash) })))
    : pcrs;
  return {
    platforms: { nitro: sectionOf(nitro), 'confidential-space': sectionOf(digests) },
    models: [...new Set(models.map(toHex))],
  };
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

async function imagesOf(flags: Flags): Promise<Record<'pcrs' | 'digests', Measurements[]>> {
  const pcrs: Measurements[] = [];
  for (const path of flags.eif ?? []) pcrs.push((await measureEif(path)).measurements);
  for (const path of flags.measurements ?? []) pcrs.push(...(await readPcrFile(path)));
  const digests = (flags.imageDigest ?? []).map((digest) => ({ image_digest: digest }));
  if (pcrs.length + digests.length === 0)
    throw new InputError('USAGE', 'give --eif, --measurements or --image-digest');
  return { pcrs, digests };
}

function sectionOf(sets: Measurements[]): object | undefined {
  const measurements = [...new Map(sets.map((set) => [JSON.stringify(set), set])).values()];
  return sets.length === 0 ? undefined : { measurements };
}

async function modelsOf({ model = [], modelHash = [], hashScheme }: Flags): Promise<Uint8Array[]> {
  const hashes = [...modelHash];
  for (const path of model) hashes.push((await readModelHash(path, { hashScheme })).hash);
  if (hashes.length === 0) throw new InputError('USAGE', 'give --model or --model-hash');
  return hashes;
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

function digestFlag(text: string): string {
  const digest = /(?:^|@)(sha256:[\da-f]{64})$/i.exec(text.trim())?.[1];
  if (digest !== undefined) return digest.toLowerCase();
  throw new InvalidArgumentError(
    'Expected sha256: and 64 hex digits. A tag can move, so it pins nothing.',
  );
}
