// A log as a folder of files, which any static server or object store can serve as it is.

import { existsSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { CHECKPOINT_PATH, type Checkpoint, checkpointToJson } from '../../protocol/checkpoint.js';
import type { LogSource } from '../../protocol/chunks.js';
import {
  CHUNK_ITEMS,
  type Chunk,
  chunkPath,
  chunksOf,
  decodeChunk,
} from '../../protocol/chunks.js';
import { InputError } from '../../protocol/errors.js';
import { leafCount } from '../../protocol/mmr/indices.js';
import {
  parseTreeCheckpoint,
  TREE_CHECKPOINT_PATH,
  type TreeCheckpoint,
} from '../../protocol/tlog/checkpoint.js';
import { formatNote } from '../../protocol/tlog/note.js';
import { readIfPresent, replaceFile } from '../files.js';

export type OnProgress = (done: bigint, total: bigint) => void;

export function archiveSource(folder: string): LogSource {
  return {
    async get(path) {
      const bytes = await readIfPresent(join(folder, path));
      if (bytes !== undefined) return bytes;
      throw new InputError('FILE_UNREADABLE', `${join(folder, path)} is missing from the archive`);
    },
  };
}

/** Writes the chunks that `folder` lacks, and the checkpoint last, so the archive is always whole. */
export async function writeArchive(
  folder: string,
  checkpoint: Checkpoint,
  read: (chunk: Chunk) => Promise<Uint8Array>,
  onProgress: OnProgress,
): Promise<void> {
  const entries = leafCount(checkpoint.size);
  let done = 0n;
  for (const chunk of allChunks(checkpoint.size)) {
    const path = join(folder, chunkPath(chunk));
    if (!existsSync(path)) {
      const bytes = await read(chunk);
      decodeChunk(chunk, bytes);
      await replaceFile(path, bytes);
    }
    done += BigInt(chunk.count);
    onProgress(done, entries + checkpoint.size);
  }
  await replaceFile(join(folder, CHECKPOINT_PATH), JSON.stringify(checkpointToJson(checkpoint)));
}

/** Call it once the archive has the entries. A cosigned checkpoint never gives way to a bare one. */
export async function keepTreeCheckpoint(
  folder: string,
  checkpoint: TreeCheckpoint,
): Promise<void> {
  const path = join(folder, TREE_CHECKPOINT_PATH);
  const kept = checkpoint.signatures.length === 1 ? await readIfPresent(path) : undefined;
  if (kept && parseTreeCheckpoint(kept).signatures.length > 1) return;
  await replaceFile(path, formatNote(checkpoint));
}

/** Removes the short chunks of an earlier size, which longer ones have replaced. */
export async function pruneArchive(folder: string, earlier: bigint, now: bigint): Promise<void> {
  if (earlier === now) return;
  for (const chunk of allChunks(earlier))
    if (chunk.count < CHUNK_ITEMS[chunk.kind])
      await rm(join(folder, chunkPath(chunk)), { force: true });
}

function* allChunks(size: bigint): Generator<Chunk> {
  yield* chunksOf('entries', leafCount(size));
  yield* chunksOf('nodes', size);
}
