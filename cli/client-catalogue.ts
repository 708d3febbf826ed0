// The commands as airlock-tee-client has them.
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import type { Command } from 'commander';
import { InputError } from '../protocol/errors.js';
import { CLIENT_PACKAGE, FULL_PACKAGE } from './package.js';
import type { Entry } from './program.js';

/** Each needs the inference runtime, Cedar, a database or the hub, or works on a relay's own folder. */
const FULL_ONLY = [
  'demo',
  'dev',
  'enclave',
  'relay',
  'model pull',
  'model check',
  'model seal',
  'model key-policy',
  'replay',
  'log backup',
  'log restore',
  'log vkey',
  'log rotate',
  'token rotate',
  'acta rotate',
  'acta erase',
  'policy check',
  'policy digest',
  'mcp',
  'keys manage',
];

export function isInClient([words]: Entry): boolean {
  return !FULL_ONLY.includes(words);
}

export function clientCommands(entries: readonly Entry[]): Entry[] {
  return entries.map((entry) => {
    if (isInClient(entry)) return entry;
    const [words, summary] = entry;
    const absent = { declare: takeAnything, run: () => handOver(words) };
    return [words, `(in ${FULL_PACKAGE}) ${summary}`, async () => absent];
  });
}

function takeAnything(command: Command): void {
  command.helpOption(false).allowUnknownOption().allowExcessArguments();
}

/** Where a project has both packages, npm links `airlock` to either. It must do the same both ways. */
async function handOver(words: string): Promise<number> {
  const require = createRequire(import.meta.url);
  let manifest: string;
  try {
    manifest = require.resolve(`${FULL_PACKAGE}/package.json`);
  } catch (cause) {
    const message = `"airlock ${words}" is in the package ${FULL_PACKAGE}; ${CLIENT_PACKAGE} only checks and calls`;
    throw new InputError('USAGE', message, { cause });
  }
  await import(new URL(require(manifest).bin.airlock, pathToFileURL(manifest)).href);
  return Number(process.exitCode);
}
