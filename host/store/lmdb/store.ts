import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { open, type RootDatabase } from 'lmdb';
import { uint64be, utf8 } from '../../../protocol/bytes.js';
import { ServiceError } from '../../../protocol/errors.js';
import { syncFolder } from '../../files.js';
import { storeFailure } from '../failure.js';
import {
  type Batch,
  checkFormatVersion,
  type OpenOptions,
  STORE_FORMAT_VERSION,
  type Store,
} from '../store.js';
import { lockWriter } from './lock.js';
import { lmdbReader, openTables, readUint, type Tables } from './reader.js';

const VERSION_KEY = utf8('format-version');

const SETTINGS = {
  noSubdir: false,
  // With it, a commit would resolve, and be readable, before it is flushed.
  overlappingSync: false,
  // With it, a failed commit also rejects a promise of lmdb's own, which ends the process.
  eventTurnBatching: false,
  // Started in the middle of a batch, lmdb's thread would spin while it waits for the rest.
  txnStartThreshold: 100_000,
};

export async function openLmdbStore(path: string, options: OpenOptions = {}): Promise<Store> {
  const { readOnly = false } = options;
  let unlock: (() => void) | undefined;
  let root: RootDatabase | undefined;
  const close = async (): Promise<void> => {
    await root?.close();
    unlock?.();
    unlock = undefined;
  };
  try {
    if (readOnly && !existsSync(join(path, 'data.mdb'))) throw new Error('there is none');
    if (!readOnly) {
      await mkdir(path, { recursive: true, mode: 0o700 });
      unlock = lockWriter(join(path, 'writer.lock'));
    }
    root = open({ ...SETTINGS, path, readOnly });
    const tables = openTables(root);
    const version = readUint(tables.meta.get(VERSION_KEY));
    if (version === undefined) await initialise(tables, path);
    else checkFormatVersion(Number(version), path);
    return { ...lmdbStore(root, tables), close };
  } catch (cause) {
    await close();
    throw storeFailure(`open the log in ${path}`, cause);
  }
}

async function initialise({ meta }: Tables, path: string): Promise<void> {
  await meta.put(VERSION_KEY, uint64be(BigInt(STORE_FORMAT_VERSION))).catch(commitFailed);
  await syncFolder(path);
  await syncFolder(dirname(path));
}

function lmdbStore(root: RootDatabase, tables: Tables): Omit<Store, 'close'> {
  const reader = lmdbReader(tables);
  // The file lock keeps other processes out, so updates need only take turns within this one.
  let turn: Promise<unknown> = Promise.resolve();
  return {
    ...reader,
    update(decide) {
      const done = turn.then(async () => {
        const size = await reader.size();
        await write(tables, size, await decide({ ...reader, size: async () => size }));
      });
      turn = done.catch(() => {});
      return done;
    },
    async snapshot(read) {
      const transaction = root.useReadTransaction();
      return read(lmdbReader(tables, transaction)).finally(() => transaction.done());
    },
  };
}

/** One transaction, which lmdb carries out on its own thread only if the log still ends at `size`. */
async function write(tables: Tables, size: bigint, batch: Batch): Promise<void> {
  const { nodes = [], entries = [], records = [] } = batch;
  if (nodes.length + records.length === 0) return;
  // A put that throws would not undo the puts before it.
  if (records.some(([key]) => key.length < 1 || key.length > 1024))
    throw new ServiceError('STORE_FAILED', "a record's key must have 1 to 1,024 bytes");
  const written = tables.nodes.ifNoExists(uint64be(size), () => {
    for (const [offset, value] of nodes.entries())
      tables.nodes.put(uint64be(size + BigInt(offset)), value);
    for (const { index, hash, bytes } of entries) {
      tables.entries.put(uint64be(index), bytes);
      tables.leaves.put(hash, uint64be(index));
    }
    for (const [key, value] of records) {
      if (value === undefined) tables.records.remove(key);
      else tables.records.put(key, value);
    }
  });
  if (!(await written.catch(commitFailed)))
    throw new ServiceError('STORE_CONFLICT', 'another writer has extended the log');
}

/** lmdb gives the real reason as a second rejected promise, which would end the process if left alone. */
async function commitFailed(error: Error & { commitError?: Promise<unknown> }): Promise<never> {
  const cause = (await error.commitError?.catch((reason: unknown) => reason)) ?? error;
  throw storeFailure('write to the log', cause);
}
