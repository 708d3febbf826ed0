// Where things are in a journal. All of it can be made again from the journal.
import type { Transaction } from 'lmdb';
import { utf8 } from '../../../protocol/bytes.js';
import type { Backlog } from '../journal/backlog.js';
import type { Extent, RecordChange } from '../journal/block.js';
import { receiptKey } from '../journal/receipt-ids.js';
import type { StoredRecord } from '../store.js';
import {
  commitFailed,
  openEnvironment,
  openTables,
  recordsFrom,
  type Table,
} from './environment.js';
import { NUMBER_BYTES, numberAt, numbers } from './numbers.js';
import { type Pair, planScatter, readScatter, type Scatter } from './scatter.js';

/**
 * `blocks` leads from the index of a block's last node to its offset and length, `leaves` from the
 * start of an entry's hash to its index, and `receipts` from the start of a receipt's id to a block.
 */
export const INDEX_TABLES = ['meta', 'blocks', 'leaves', 'receipts', 'records'] as const;

const LAST_BLOCK = utf8('last-block');

type Tables = Record<(typeof INDEX_TABLES)[number], Table>;

export interface IndexView {
  /** The last block that it has, and the salt of that block's journal. */
  lastBlock(): { offset: number; salt: number } | undefined;
  /** The first of its blocks that ends at or after a node. */
  blockFrom(node: number): Extent | undefined;
  /** The indices of the entries whose hashes start as `hash` does. */
  candidates(hash: Uint8Array): number[];
  receipts: Scatter;
  /** Any but a receipt's. */
  record(key: Uint8Array): Uint8Array | undefined;
  records(from: Uint8Array): Iterable<StoredRecord>;
}

export interface Index {
  /** Each read sees the latest commit. */
  view: IndexView;
  /** A view that stays as the index is now. */
  hold(): { view: IndexView; release(): void };
  /** Takes in all of them or none. */
  add(backlogs: readonly Backlog[]): Promise<void>;
  close(): Promise<void>;
}

export async function openIndex(path: string, salt: number, readOnly: boolean): Promise<Index> {
  const root = openEnvironment(path, readOnly);
  const tables = openTables(root, INDEX_TABLES);
  return {
    view: viewOf(tables),
    hold() {
      const transaction = root.useReadTransaction();
      return { view: viewOf(tables, transaction), release: () => transaction.done() };
    },
    async add(backlogs) {
      const last = backlogs.at(-1)?.last;
      if (last === undefined) return;
      const write = plan(tables, backlogs);
      // One transaction, which lmdb carries out on its own thread.
      const written = root.batch(() => {
        write();
        tables.meta.put(LAST_BLOCK, numbers(last, salt));
      });
      await written.catch(commitFailed);
    },
    close: () => root.close(),
  };
}

/** Gives the writes. Nothing that can throw is left to them, since lmdb would commit those before it. */
function plan(tables: Tables, backlogs: readonly Backlog[]): () => void {
  const blocks = backlogs.flatMap((backlog) => backlog.blocks);
  const leaves = backlogs.flatMap((backlog) => backlog.leaves);
  const [receipts, records] = [[] as Pair[], [] as RecordChange[]];
  for (const backlog of backlogs)
    for (const [name, { change, offset }] of backlog.records) {
      const key = receiptKey(name);
      if (key === undefined) records.push(change);
      else receipts.push([key, offset]);
    }
  const scatters = [planScatter(tables.leaves, leaves), planScatter(tables.receipts, receipts)];
  return () => {
    for (const { lastNode, offset, length } of blocks)
      tables.blocks.put(numbers(lastNode), numbers(offset, length));
    for (const [key, value] of records) {
      if (value === undefined) tables.records.remove(key);
      else tables.records.put(key, value);
    }
    for (const write of scatters) write();
  };
}

function viewOf(tables: Tables, transaction?: Transaction): IndexView {
  const { meta, blocks, records } = tables;
  const [at, leaves] = [{ transaction }, readScatter(tables.leaves, transaction)];
  return {
    lastBlock() {
      const stored = meta.get(LAST_BLOCK, at);
      return stored && { offset: numberAt(stored, 0), salt: numberAt(stored, NUMBER_BYTES) };
    },
    blockFrom(node) {
      const [found] = blocks.getRange({ transaction, start: numbers(node), limit: 1 });
      if (found === undefined) return undefined;
      return { offset: numberAt(found.value, 0), length: numberAt(found.value, NUMBER_BYTES) };
    },
    candidates: (hash) => leaves.valuesOf(numberAt(hash, 0)),
    receipts: readScatter(tables.receipts, transaction),
    record: (key) => records.get(key, at),
    records: (from) => recordsFrom(records, from, at),
  };
}
