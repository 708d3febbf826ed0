import { join } from 'node:path';
import type { Command } from 'commander';
import { advance } from '../../client/log/follow.js';
import { logSource } from '../../client/log/source.js';
import { readIfPresent } from '../../host/files.js';
import { pruneArchive, writeArchive } from '../../host/log/archive.js';
import { CHECKPOINT_PATH, readCheckpoint } from '../../protocol/checkpoint.js';
import { chunkPath } from '../../protocol/chunks.js';
import { leafCount } from '../../protocol/mmr/indices.js';
import { requireRelayKeys } from '../../verifier/trust.js';
import { saveConflict } from '../io/conflict.js';
import { readTrust } from '../io/input.js';
import { print } from '../io/output.js';
import { startProgress } from '../io/progress.js';
import { examples } from '../options/common.js';

export function declare(command: Command): void {
  command
    .argument('<url>', "the relay's address")
    .requiredOption('--trust <file>', 'the trust file')
    .requiredOption('--out <dir>', 'the archive')
    .addHelpText(
      'after',
      examples('airlock log export http://127.0.0.1:8080 --trust trust.json --out archive'),
    );
}

export async function run(url: string, flags: { trust: string; out: string }): Promise<number> {
  const trust = await readTrust(flags.trust);
  requireRelayKeys(trust);
  const log = logSource(url);
  const saved = await readIfPresent(join(flags.out, CHECKPOINT_PATH));
  const earlier = saved && readCheckpoint(saved, trust.logKeys);
  const checkpoint = await advance(log, trust.logKeys, earlier).catch((error: unknown) =>
    saveConflict(error, join(flags.out, 'log')),
  );
  const progress = startProgress('Entries and nodes copied');
  await writeArchive(
    flags.out,
    checkpoint,
    (chunk) => log.get(chunkPath(chunk)),
    progress.update,
  ).finally(progress.end);
  await pruneArchive(flags.out, earlier?.size ?? 0n, checkpoint.size);
  print(
    `${flags.out} holds ${leafCount(checkpoint.size)} entries. \`airlock audit\` verifies them.`,
  );
  return 0;
}
