import type { Command } from 'commander';
import { checkpointKeyIn } from '../../host/data/checkpoint-key.js';
import { newestKey } from '../../host/data/log-keys.js';
import { formatVkey, noteKey } from '../../protocol/tlog/keys.js';
import { print } from '../io/output.js';
import { examples } from '../options/common.js';
import { logOriginOption } from '../options/cosigning.js';
import { withDataFlags } from '../options/folder.js';

export function declare(command: Command): void {
  withDataFlags(command)
    .addOption(logOriginOption())
    .option('--newest', 'the key from the latest log rotate, and not the first')
    .addHelpText(
      'after',
      examples('airlock log vkey --data airlock-data --log-origin example.com/airlock'),
    );
}

export async function run(flags: {
  data: string;
  logOrigin?: string;
  newest?: boolean;
}): Promise<number> {
  const first = await checkpointKeyIn(flags.data, flags.logOrigin);
  const { publicKey } = (flags.newest && newestKey(flags.data)) || first;
  print(formatVkey(noteKey(first.name, 'log', publicKey)));
  return 0;
}
