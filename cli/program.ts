import { Command } from 'commander';
import { examples } from './options/common.js';
import { VERSION } from './package.js';

interface CommandFile {
  /** Adds its arguments, flags and examples. */
  declare(command: Command): void;
  /** Takes the arguments and then the flags, and gives the exit code. */
  run(...parameters: never[]): Promise<number>;
}

export type Entry = readonly [words: string, summary: string, load: () => Promise<CommandFile>];

const GROUPS: Record<string, string> = {
  acta: 'Acta envelopes: signed policy decisions',
  air: 'AIR receipts',
  evidence: 'hardware evidence',
  fleet: "a running relay's enclaves",
  keys: 'use the key transparency directory',
  log: 'export, back up and restore a log, and rotate its key',
  model: 'fetch a model, or see how it would be served',
  policy: 'access policies, and what callers present',
  token: "the operator's token",
  trust: 'work with trust files',
};

/**
 * Loads only the command that `args` name, so a check loads no database and no inference runtime.
 * Without `args` it loads them all.
 */
export async function createProgram(
  entries: readonly Entry[],
  args?: readonly string[],
): Promise<Command> {
  const program = new Command('airlock')
    .description('Attested inference, with a proof for each answer that verifies offline.')
    .version(VERSION)
    .addHelpText('after', '\nChecks exit with 0 (verified), 1 (rejected) or 2 (could not check).')
    .addHelpText(
      'after',
      examples(
        'airlock demo',
        'airlock dev --model hf:sentence-transformers/all-MiniLM-L6-v2',
        'airlock proxy http://127.0.0.1:8080 --trust airlock-data/trust.json',
        'airlock verify bundle.json --trust trust.json',
      ),
    )
    .configureOutput({ outputError: () => {} })
    .exitOverride();
  const named = args?.filter((word) => word !== 'help' && !word.startsWith('-'));
  for (const [path, summary, load] of entries) {
    const words = path.split(' ');
    const command = words.reduce(
      (parent, word) =>
        parent.commands.find((one) => one.name() === word) ??
        parent.command(word).description(GROUPS[word] ?? summary),
      program,
    );
    if (named && words.some((word, at) => word !== named[at])) continue;
    const { declare, run } = await load();
    declare(command);
    command.action(async (...parameters) => {
      process.exitCode = await run(...(parameters as never[]));
    });
  }
  return program;
}
