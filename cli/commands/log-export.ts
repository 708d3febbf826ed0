import { join } from 'node:path';
import type { Command } from 'commander';
import { advance, advanceTo } from '../../client/log/follow.js';
import { logSource } from '../../client/log/source.js';
import { readIfPresent } from '../../host/files.js';
import { keepTreeCheckpoint, pruneArchive, writeArchive } from '../../host/log/archive.js';
import { CHECKPOINT_PATH, readCheckpoint } from '../../protocol/checkpoint.js';
import { chunkPath, type LogSource } from '../../protocol/chunks.js';
import { leafCount } from '../../protocol/mmr/indices.js';
import { RefusalError } from '../../protocol/remote/refusal.js';
import { parseTreeCheckpoint, type TreeCheckpoint } from '../../protocol/tlog/checkpoint.js';
import { readTreeProof, treeProofPath } from '../../protocol/tlog/messages.js';
import { requireRelayKeys } from '../../verifier/trust.js';
import { saveConflict } from '../io/conflict.js';
import { readTrust } from '../io/input.js';
import { print } from '../io/output.js';
import { startProgress } from '../io/progress.js';
import { examples } from '../options/common.js';

const COSIGNING_MS = 3000;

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
  const conflict = (error: unknown): Promise<never> => saveConflict(error, join(flags.out, 'log'));
  const first = await advance(log, trust.logKeys, earlier).catch(conflict);
  const cosigned = await cosignedAt(log, leafCount(first.size));
  // The archive ends where its cosignatures do, or an audit that demands them would reject it.
  const checkpoint =
    cosigned && cosigned.size > leafCount(first.size)
      ? await advanceTo(log, trust.logKeys, first, cosigned.size).catch(conflict)
      : first;
  const progress = startProgress('Entries and nodes copied');
  await writeArchive(
    flags.out,
    checkpoint,
    (chunk) => log.get(chunkPath(chunk)),
    progress.update,
  ).finally(progress.end);
  if (cosigned) await keepTreeCheckpoint(flags.out, cosigned);
  await pruneArchive(flags.out, earlier?.size ?? 0n, checkpoint.size);
  print(
    `${flags.out} holds ${leafCount(checkpoint.size)} entries. \`airlock audit\` verifies them.`,
  );
  return 0;
}

/** Undefined from an older relay or a static server. It is an audit that verifies the checkpoint. */
async function cosignedAt(log: LogSource, size: bigint): Promise<TreeCheckpoint | undefined> {
  try {
    const { checkpoint } = readTreeProof(
      await log.get(treeProofPath({ size, waitMs: COSIGNING_MS })),
    );
    return parseTreeCheckpoint(checkpoint);
  } catch (error) {
    if (error instanceof RefusalError && [403, 404].includes(error.status)) return undefined;
    throw error;
  }
}
