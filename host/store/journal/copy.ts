// Begins a journal, with all that a log of format 1 holds if there is one.
import { randomInt } from 'node:crypto';
import { closeSync, openSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { Counts, Version1 } from '../lmdb/version-1.js';
import { type Block, encodeBlocks, toBlocks } from './block.js';
import { JournalFile, journalHeader, positionAfter, START } from './file.js';
import { flush, writeAt } from './writer.js';

const NOTHING: Counts = { nodes: 0, entries: 0, records: 0 };

/** Resolves once the journal is durable, and has been read back. */
export async function copyToJournal(old: Version1 | undefined, path: string): Promise<void> {
  const [fd, salt] = [openSync(path, 'w', 0o600), randomInt(2 ** 32)];
  try {
    writeAt(fd, journalHeader(salt), 0);
    let at = START;
    for (const batch of old?.batches() ?? []) {
      const blocks = toBlocks(batch, at.size, at.end);
      writeAt(fd, encodeBlocks(blocks, salt), at.end);
      at = positionAfter(blocks.at(-1) as Block);
      // Signals are heard only between turns.
      await setImmediate();
    }
    await flush(fd);
  } finally {
    closeSync(fd);
  }
  if (!isDeepStrictEqual(count(path), old?.counts ?? NOTHING))
    throw new Error('the new journal does not hold all of the old log, which is left as it was');
}

function count(path: string): Counts {
  const [file, counts] = [new JournalFile(path, 'r'), { ...NOTHING }];
  try {
    for (const blocks of file.batches(START))
      for (const block of blocks)
        for (const kind of ['nodes', 'entries', 'records'] as const)
          counts[kind] += block[kind].length;
    return counts;
  } finally {
    file.close();
  }
}
