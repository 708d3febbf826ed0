import { existsSync } from 'node:fs';
import { readModel } from '../../enclave/model/files.js';
import { replaceFile } from '../../host/files.js';
import type { ModelHashScheme } from '../../protocol/air/claims.js';
import { toHex } from '../../protocol/bytes.js';
import { InputError } from '../../protocol/errors.js';
import {
  type Measurements,
  parseTrust,
  requireRelayKeys,
  serializeTrust,
  type Trust,
} from '../../verifier/trust.js';
import { readTrust } from '../io/input.js';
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
  relayKeys?: string;
  out?: string;
  force?: boolean;
}

export async function run(flags: Flags): Promise<number> {
  const { out, relayKeys } = flags;
  if (out !== undefined && !flags.force && existsSync(out))
    throw new InputError('FILE_UNWRITABLE', `${out} exists already; --force replaces it`);
  const pins = { version: 1, platforms: await platformsOf(flags), models: await modelsOf(flags) };
  // Through the reader's own parser, which adds the vendors' roots and refuses a weak file.
  const trust = parseTrust(JSON.stringify(pins));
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
  for (const path of model) hashes.push((await readModel(path, hashScheme)).hash);
  if (hashes.length === 0) throw new InputError('USAGE', 'give --model or --model-hash');
  return [...new Set(hashes.map(toHex))];
}

/** The relay's file is its operator's word. Which enclaves and models to accept is not theirs to say. */
async function withKeys({ platforms, models }: Trust, path: string): Promise<Trust> {
  const theirs = await readTrust(path);
  requireRelayKeys(theirs);
  return { ...theirs, platforms, models, releaseKeys: undefined };
}
