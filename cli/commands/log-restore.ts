import type { Command } from 'commander';
import { restore } from '../../host/backup/restore.js';
import { isInFolder, nameStore, type StorePlace } from '../../host/store/open.js';
import { leafCount } from '../../protocol/mmr/indices.js';
import { print } from '../io/output.js';
import { startProgress } from '../io/progress.js';
import { examples } from '../options/common.js';
import { withStoreFlags } from '../options/folder.js';

export function declare(command: Command): void {
  withStoreFlags(command)
    .argument('<backup>', "the backup's folder")
    .addHelpText(
      'after',
      examples('airlock log restore backup --data new-data --store postgres://airlock@db/airlock'),
    );
}

export async function run(backup: string, place: StorePlace): Promise<number> {
  const progress = startProgress('Entries restored');
  const { size } = await restore(backup, place, progress.update).finally(progress.end);
  print(
    `Restored ${leafCount(size)} entries.`,
    `They are in ${nameStore(place)}${isInFolder(place) ? ', since --store named no database' : ''}.`,
    'If the log grew after the backup, serving this copy is a rollback, and monitors will say so.',
  );
  return 0;
}
