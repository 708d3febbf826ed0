import type { Command } from 'commander';
import { describe } from '../../verifier/describe.js';
import { decodeBinary, decodeText, readBytes } from '../io/input.js';
import { printJson } from '../io/output.js';
import { examples } from '../options/common.js';

export function declare(command: Command): void {
  command
    .argument('<file>', 'the file; - for standard input')
    .option('--json', 'print a failure as JSON too')
    .addHelpText('after', examples('airlock inspect airlock-demo/bundle.json'));
}

export async function run(file: string): Promise<number> {
  const bytes = await readBytes(file);
  const text = decodeText(bytes);
  printJson(describe(text?.trimStart().startsWith('{') ? text : decodeBinary(bytes)));
  return 0;
}
