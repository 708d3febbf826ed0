import type { Command } from 'commander';
import { checkpointKeyIn } from '../../host/data/checkpoint-key.js';
import { formatVkey } from '../../protocol/tlog/keys.js';
import { print } from '../io/output.js';
import { examples } from '../options/common.js';
import { logOriginOption } from '../options/cosigning.js';

export function declare(command: Command): void {
  command
    .requiredOption('--data <dir>', "the relay's data folder")
    .addOption(logOriginOption())
    .addHelpText(
      'after',
      examples('airlock log vkey --data airlock-data --log-origin example.com/airlock'),
    );
}

export async function run(flags: { data: string; logOrigin?: string }): Promise<number> {
  print(formatVkey(await checkpointKeyIn(flags.data, flags.logOrigin)));
  return 0;
}
