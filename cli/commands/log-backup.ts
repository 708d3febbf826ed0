import { backUp } from '../../host/backup/backup.js';
import type { StorePlace } from '../../host/store/open.js';
import { leafCount } from '../../protocol/mmr/indices.js';
import { print } from '../io/output.js';
import { startProgress } from '../io/progress.js';

export async function run(flags: StorePlace & { out: string }): Promise<number> {
  const progress = startProgress('Entries and nodes copied');
  const { size } = await backUp(flags, flags.out, progress.update).finally(progress.end);
  print(
    `${flags.out} holds ${leafCount(size)} entries and the relay's private keys. Keep it secret.`,
  );
  return 0;
}
