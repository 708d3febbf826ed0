// Reads a log of format 1, which lies wholly in lmdb.
import type { Transaction } from 'lmdb';
import { EMPTY, uint64be } from '../../../protocol/bytes.js';
import { missing } from '../failure.js';
import type { Batch, StoredEntry, StoredRecord, StoreReader } from '../store.js';
import { openEnvironment, openTables, readUint, recordsFrom, type Table } from './environment.js';

/** Indices are 64-bit big-endian keys, so a table's order is the log's. */
export const VERSION_1_TABLES = ['meta', 'nodes', 'entries', 'leaves', 'records'] as const;

const PER_BATCH = 1024;

type Tables = Record<(typeof VERSION_1_TABLES)[number], Table>;

export type Counts = Record<'nodes' | 'entries' | 'records', number>;

/** The log as it was when it was opened. */
export interface Version1 {
  reader: StoreReader;
  /** By lmdb's own account. */
  counts: Counts;
  /** All that it holds. */
  batches(): Iterable<Batch>;
  close(): Promise<void>;
}

export async function openVersion1(path: string): Promise<Version1> {
  const root = openEnvironment(path, true);
  const tables = openTables(root, VERSION_1_TABLES);
  const count = (name: keyof Counts): number =>
    (tables[name].getStats() as { entryCount: number }).entryCount;
  const counts = { nodes: count('nodes'), entries: count('entries'), records: count('records') };
  const transaction = root.useReadTransaction();
  return {
    reader: readerOf(tables, transaction),
    counts,
    *batches() {
      yield* nodeBatches(tables, transaction, counts.nodes);
      yield* recordBatches(recordsFrom(tables.records, EMPTY, { transaction }));
    },
    close() {
      transaction.done();
      return root.close();
    },
  };
}

function nodeAt({ nodes }: Tables, transaction: Transaction, index: bigint): Uint8Array {
  const value = nodes.get(uint64be(index), { transaction });
  if (value === undefined) throw missing(`node ${index}`);
  return value;
}

function* nodeBatches(tables: Tables, transaction: Transaction, size: number): Generator<Batch> {
  for (let first = 0; first < size; first += PER_BATCH) {
    const nodes = Array.from({ length: Math.min(PER_BATCH, size - first) }, (_, at) =>
      nodeAt(tables, transaction, BigInt(first + at)),
    );
    const [start, end] = [first, first + nodes.length].map((index) => uint64be(BigInt(index)));
    const range = tables.entries.getRange({ transaction, start, end });
    const entries = Array.from(range, ({ key, value }): StoredEntry => {
      const index = readUint(key) as bigint;
      return { index, hash: nodes[Number(index) - first] as Uint8Array, bytes: value };
    });
    yield { nodes, entries };
  }
}

function* recordBatches(all: Iterable<StoredRecord>): Generator<Batch> {
  const records: StoredRecord[] = [];
  for (const record of all)
    if (records.push(record) === PER_BATCH) yield { records: records.splice(0) };
  if (records.length > 0) yield { records };
}

function readerOf(tables: Tables, transaction: Transaction): StoreReader {
  const at = { transaction };
  return {
    async size() {
      const [last] = tables.nodes.getKeys({ ...at, reverse: true, limit: 1 });
      return (readUint(last) ?? -1n) + 1n;
    },
    nodes: async (indices) => indices.map((index) => nodeAt(tables, transaction, index)),
    entries: async (from, limit) =>
      Array.from(
        tables.entries.getRange({ ...at, start: uint64be(from), limit }),
        ({ value }) => value,
      ),
    indexOf: async (hash) => readUint(tables.leaves.get(hash, at)),
    record: async (key) => tables.records.get(key, at),
    records: async (from, limit) => Array.from(recordsFrom(tables.records, from, { ...at, limit })),
  };
}
