import type { Command } from 'commander';
import { describe } from '../../verifier/describe.js';
import { decodeBinary, decodeText, readBytes } from '../io/input.js';
import { printJson } from '../io/output.js';
import { findEvidence } from '../io/saved-evidence.js';
import { examples } from '../options/common.js';

/** A bundle or an envelope. Other JSON may be evidence as another tool saves it. */
const OWN_JSON = /"(?:airlock-bundle|inclusion|payload)"/;

export function declare(command: Command): void {
  command
    .argument('<file>', 'the file; - for standard input')
    .option('--json', 'print a failure as JSON too')
    .addHelpText('after', examples('airlock inspect airlock-demo/bundle.json'));
}

export async function run(file: string): Promise<number> {
  const bytes = await readBytes(file);
  const text = decodeText(bytes);
  if (!text?.trimStart().startsWith('{')) printJson(describe(decodeBinary(bytes)));
  else printJson(describe(OWN_JSON.test(text) ? text : findEvidence(bytes).bytes));
  return 0;
}
