import { type Command, Option } from 'commander';
import { jsonOption, lazily } from './shared.js';

export function addClientCommands(program: Command): void {
  program
    .command('infer')
    .description('run one inference through a relay, and verify it')
    .argument('<url>', "the relay's address")
    .requiredOption('--trust <file>', 'the trust file')
    .addOption(new Option('--text <text>', 'a text to classify').conflicts('input'))
    .option('--input <file>', 'an Open Inference Protocol request in JSON; - for standard input')
    .option('--bundle <file>', 'write the proof here')
    .addOption(jsonOption())
    .action(lazily(() => import('../commands/infer.js')));
}
