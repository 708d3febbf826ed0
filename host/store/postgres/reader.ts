import { missing } from '../failure.js';
import type { StoreReader } from '../store.js';
import type { Query } from './session.js';

// pg gives a bigint column as decimal text.
export function postgresReader(query: Query): StoreReader {
  return {
    async size() {
      const [head] = await query<{ size: string }>('SELECT size FROM airlock_head');
      if (head === undefined) throw missing('the head');
      return BigInt(head.size);
    },
    async nodes(indices) {
      if (indices.length === 0) return [];
      const rows = await query<{ index: string; value: Uint8Array }>(
        'SELECT index, value FROM airlock_nodes WHERE index = ANY($1::bigint[])',
        [indices.map(String)],
      );
      const found = new Map(rows.map(({ index, value }) => [index, value]));
      return indices.map((index) => {
        const value = found.get(String(index));
        if (value === undefined) throw missing(`node ${index}`);
        return value;
      });
    },
    async entries(from, limit) {
      const rows = await query<{ bytes: Uint8Array }>(
        'SELECT bytes FROM airlock_entries WHERE index >= $1 ORDER BY index LIMIT $2',
        [String(from), limit],
      );
      return rows.map(({ bytes }) => bytes);
    },
    async indexOf(hash) {
      const [row] = await query<{ index: string }>(
        'SELECT index FROM airlock_entries WHERE hash = $1',
        [hash],
      );
      return row && BigInt(row.index);
    },
    async record(key) {
      const [row] = await query<{ value: Uint8Array }>(
        'SELECT value FROM airlock_records WHERE key = $1',
        [key],
      );
      return row?.value;
    },
    async records(from, limit) {
      const rows = await query<{ key: Uint8Array; value: Uint8Array }>(
        'SELECT key, value FROM airlock_records WHERE key >= $1 ORDER BY key LIMIT $2',
        [from, limit],
      );
      return rows.map(({ key, value }) => [key, value] as const);
    },
  };
}
