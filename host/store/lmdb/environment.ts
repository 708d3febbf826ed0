// What Airlock's lmdb files have in common.
import { statSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { type Database, open, type RootDatabase, type Transaction } from 'lmdb';
import { uint64be, utf8, view } from '../../../protocol/bytes.js';
import { syncFolder } from '../../files.js';
import { storeFailure } from '../failure.js';
import { FOLDER_FORMAT_VERSION, type StoredRecord } from '../store.js';

export const DATA_FILE = 'data.mdb';
export const LOCK_FILE = 'lock.mdb';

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

export type Table = Database<Uint8Array, Uint8Array>;

export function openEnvironment(path: string, readOnly: boolean): RootDatabase {
  return open({ ...SETTINGS, path, readOnly });
}

export function openTables<Name extends string>(
  root: RootDatabase,
  names: readonly Name[],
): Record<Name, Table> {
  const table = (name: Name): Table =>
    root.openDB({ name, encoding: 'binary', keyEncoding: 'binary' });
  return Object.fromEntries(names.map((name) => [name, table(name)])) as Record<Name, Table>;
}

export function readUint(bytes: Uint8Array | undefined): bigint | undefined {
  return bytes && view(bytes).getBigUint64(0);
}

export function recordsFrom(
  table: Table,
  from: Uint8Array,
  options: { transaction?: Transaction | undefined; limit?: number },
): Iterable<StoredRecord> {
  const start = from.length > 0 ? from : Uint8Array.of(0);
  return table.getRange({ ...options, start }).map(({ key, value }) => [key, value] as const);
}

/** Undefined if there is no file, or if its maker was killed before it could hold anything. */
export async function readFormat(path: string): Promise<number | undefined> {
  if (!statSync(join(path, DATA_FILE), { throwIfNoEntry: false })?.size) return undefined;
  const root = openEnvironment(path, true);
  try {
    // A reader gets no table where there is none. Format 1 made `records` last, and then its number.
    const { meta, records }: Partial<Record<string, Table>> = openTables(root, ['meta', 'records']);
    const version = readUint(meta?.get(VERSION_KEY)) ?? (records && 1n);
    return version === undefined ? undefined : Number(version);
  } finally {
    await root.close();
  }
}

/** Makes a folder with empty tables and the format's number. A crash can leave it torn, so it is a draft. */
export async function writeEmpty(path: string, tables: readonly string[]): Promise<void> {
  await mkdir(path, { mode: 0o700 });
  const root = openEnvironment(path, false);
  try {
    root.transactionSync(() => {
      const { meta } = openTables(root, ['meta', ...tables]);
      meta?.putSync(VERSION_KEY, uint64be(BigInt(FOLDER_FORMAT_VERSION)));
    });
  } finally {
    await root.close();
  }
  await syncFolder(path);
}

/** lmdb gives the real reason as a second rejected promise, which would end the process if left alone. */
export async function commitFailed(
  error: Error & { commitError?: Promise<unknown> },
): Promise<never> {
  const cause = (await error.commitError?.catch((reason: unknown) => reason)) ?? error;
  throw storeFailure("write to the log's index", cause);
}
