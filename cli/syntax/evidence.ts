import type { Command } from 'commander';
import { timeFlag } from '../io/flags.js';
import { jsonOption, lazily } from './shared.js';

export function addEvidenceCommands(program: Command): void {
  program
    .command('evidence')
    .description('hardware evidence')
    .command('verify')
    .description('verify one Nitro document, and print its measurements')
    .argument('<file>', 'the document as bytes, hex or base64; - for standard input')
    .option('--trust <file>', 'take the roots and the measurements from this trust file')
    .option(
      '--at <time>',
      "check certificates at this RFC 3339 time (default: the document's own)",
      timeFlag,
    )
    .option('--allow-debug', 'accept an enclave in debug mode')
    .addOption(jsonOption())
    .action(lazily(() => import('../commands/evidence-verify.js')));
}
