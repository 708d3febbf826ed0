import type { Database, RootDatabase, Transaction } from 'lmdb';
import { uint64be, view } from '../../../protocol/bytes.js';
import { missing } from '../failure.js';
import type { StoreReader } from '../store.js';

type Table = Database<Uint8Array, Uint8Array>;

/** Indices are 64-bit big-endian keys, so a table's order is the log's. */
export type Tables = Record<'meta' | 'nodes' | 'entries' | 'leaves' | 'records', Table>;

export function openTables(root: RootDatabase): Tables {
  const table = (name: string): Table =>
    root.openDB({ name, encoding: 'binary', keyEncoding: 'binary' });
  return {
    meta: table('meta'),
    nodes: table('nodes'),
    entries: table('entries'),
    leaves: table('leaves'),
    records: table('records'),
  };
}

export function readUint(bytes: Uint8Array | undefined): bigint | undefined {
  return bytes && view(bytes).getBigUint64(0);
}

/** Without `transaction`, each read sees the latest commit. */
export function lmdbReader(tables: Tables, transaction?: Transaction): StoreReader {
  const at = { transaction };
  return {
    async size() {
      const [last] = tables.nodes.getKeys({ ...at, reverse: true, limit: 1 });
      return (readUint(last) ?? -1n) + 1n;
    },
    nodes: async (indices) =>
      indices.map((index) => {
        const value = tables.nodes.get(uint64be(index), at);
        if (value === undefined) throw missing(`node ${index}`);
        return value;
      }),
    entries: async (from, limit) =>
      Array.from(
        tables.entries.getRange({ ...at, start: uint64be(from), limit }),
        ({ value }) => value,
      ),
    indexOf: async (hash) => readUint(tables.leaves.get(hash, at)),
    record: async (key) => tables.records.get(key, at),
    records: async (from, limit) =>
      Array.from(
        tables.records.getRange({ ...at, start: from.length > 0 ? from : Uint8Array.of(0), limit }),
        ({ key, value }) => [key, value] as const,
      ),
  };
}
