// What a writer reads in the same message that takes the lock. Every other relay waits for each
// round trip that is made under it. A wrong guess costs only the read that it was to save.
import { fromHex, toHex } from '../../../protocol/bytes.js';
import { missing } from '../failure.js';
import type { StoreReader } from '../store.js';
import { beginWith } from './lock.js';
import { postgresReader } from './reader.js';
import type { Query } from './session.js';

/** A record is read ahead once two updates have read it, until this many in a row have not. */
export const KEPT_FOR_UPDATES = 32;
const MAX_KEYS = 128;

const BEGIN = beginWith('SELECT FROM airlock_head FOR UPDATE');

// The peaks: from the tallest mountain down, each that still fits ends in one. And the last nodes,
// which hold the leaves that the stored RFC 6962 tree has yet to take in.
const NODES = `
  WITH RECURSIVE walk (span, last) AS (
    VALUES ((1::bigint << 62) - 1, -1::bigint)
    UNION ALL
    SELECT span / 2, CASE WHEN last + span < (SELECT size FROM airlock_head) THEN last + span ELSE last END
    FROM walk WHERE span > 0)
  SELECT last FROM walk
  UNION SELECT (SELECT size FROM airlock_head) - back FROM generate_series(1, 31) AS back`;

/**
 * A statement of its own, since it must see what the lock's last holder committed. Several
 * statements in one message take no parameters, so the keys are written out, in hex.
 */
function selectAhead(keys: readonly string[]): string {
  return `SELECT (SELECT size FROM airlock_head) AS size,
    (SELECT json_object_agg(index, encode(value, 'hex')) FROM airlock_nodes
      WHERE index = ANY(ARRAY(${NODES}))) AS nodes,
    (SELECT json_object_agg(encode(key, 'hex'), encode(value, 'hex')) FROM airlock_records
      WHERE key = ANY(ARRAY[${keys.map((key) => `decode('${key}', 'hex')`)}]::bytea[])) AS records`;
}

type Ahead = {
  size: string | null;
  nodes: Record<string, string> | null;
  records: Record<string, string> | null;
};

/** It remembers keys from one update to the next, and never a value. */
export class ReadAhead {
  /** By key in hex: the number of the last update that read it, and whether an earlier one did. */
  readonly #read = new Map<string, { update: number; again: boolean }>();
  #updates = 0;

  /** Begins a transaction, takes the writers' lock, and gives the store as it is under that lock. */
  async begin(query: Query): Promise<StoreReader> {
    const update = ++this.#updates;
    const keys = this.#likelyKeys(update);
    const [ahead] = await query<Ahead>(`${BEGIN}; ${selectAhead(keys)}`);
    if (!ahead?.size) throw missing('the head');
    const size = BigInt(ahead.size);
    const reader = postgresReader(query);
    return {
      ...reader,
      size: async () => size,
      async nodes(indices) {
        const held = indices.map((index) => ahead.nodes?.[String(index)]);
        return held.every((node) => node !== undefined) ? held.map(fromHex) : reader.nodes(indices);
      },
      record: async (key) => {
        const name = toHex(key);
        const last = this.#read.get(name);
        if (last?.update !== update) this.#read.set(name, { update, again: last !== undefined });
        if (!keys.includes(name)) return reader.record(key);
        const value = ahead.records?.[name];
        return value === undefined ? undefined : fromHex(value);
      },
    };
  }

  #likelyKeys(now: number): string[] {
    for (const [name, { update }] of this.#read)
      if (now - update > KEPT_FOR_UPDATES) this.#read.delete(name);
    return [...this.#read].flatMap(([name, { again }]) => (again ? name : [])).slice(0, MAX_KEYS);
  }
}
