import type { Command } from 'commander';
import { backUp } from '../../host/backup/backup.js';
import type { StorePlace } from '../../host/store/open.js';
import { leafCount } from '../../protocol/mmr/indices.js';
import { print } from '../io/output.js';
import { startProgress } from '../io/progress.js';
import { examples } from '../options/common.js';
import { withStoreFlags } from '../options/folder.js';

export function declare(command: Command): void {
  withStoreFlags(command)
    .requiredOption('--out <dir>', 'a new folder')
    .addHelpText(
      'after',
      examples(
        'airlock log backup --data airlock-data --out backup',
        'airlock log backup --config relay.json --out backup',
      ),
    );
}

export async function run(flags: StorePlace & { out: string }): Promise<number> {
  const progress = startProgress('Entries and nodes copied');
  const { size } = await backUp(flags, flags.out, progress.update).finally(progress.end);
  print(
    `${flags.out} holds ${leafCount(size)} entries and the relay's private keys. Keep it secret.`,
  );
  return 0;
}
