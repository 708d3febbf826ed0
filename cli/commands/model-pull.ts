import { statSync } from 'node:fs';
import type { Command } from 'commander';
import { loadModel } from '../../enclave/model/load.js';
import { save } from '../../packager/folder.js';
import { toHex } from '../../protocol/bytes.js';
import { InputError } from '../../protocol/errors.js';
import { type ModelFlags, readNamedModel } from '../io/model.js';
import { print, printJson } from '../io/output.js';
import { examples, hashSchemeOption, jsonOption } from '../options/common.js';
import { quantizeOption, withChoices } from '../options/model.js';

interface Flags extends ModelFlags {
  out: string;
  json?: boolean;
}

export function declare(command: Command): void {
  withChoices(command)
    .argument('<model>', 'hf:ORG/NAME[@REVISION], or a Hugging Face folder')
    .requiredOption(
      '--out <dir>',
      'a new or empty folder, whose name the model is then served under',
    )
    .addOption(quantizeOption())
    .addOption(hashSchemeOption())
    .addOption(jsonOption())
    .addHelpText(
      'after',
      "\nHF_ENDPOINT, HF_TOKEN, HF_HOME, HF_HUB_CACHE and HF_HUB_OFFLINE work as in Hugging Face's own tools.",
    )
    .addHelpText(
      'after',
      examples(
        'airlock model pull hf:sentence-transformers/all-MiniLM-L6-v2 --out all-MiniLM-L6-v2',
      ),
    );
}

export async function run(model: string, flags: Flags): Promise<number> {
  // In a folder, the same file would have another hash than the one that it has alone.
  if (statSync(model, { throwIfNoEntry: false })?.isFile())
    throw new InputError(
      'USAGE',
      `${model} is a file, which an enclave loads as it is; there is nothing to pull`,
    );
  const files = await readNamedModel(model, flags);
  // A model that would be refused is refused here, and not in an enclave that has no console.
  const { guesses, close } = await loadModel(files.contents);
  close();
  await save(flags.out, files);
  const { revision, scheme } = files;
  const hash = toHex(files.hash);
  if (flags.json)
    printJson({
      ok: true,
      code: null,
      out: flags.out,
      revision,
      hash,
      scheme,
      checks: [],
      warnings: guesses,
    });
  else {
    print(
      `Wrote ${flags.out}`,
      ...(revision ? [`  revision  ${revision}`] : []),
      `  hash      ${hash}`,
      ...guesses.map((guess) => `Guess: ${guess}`),
    );
  }
  return 0;
}
