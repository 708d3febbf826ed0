import { equal } from '../../../protocol/bytes.js';
import { missing } from '../failure.js';
import type { IndexView } from '../lmdb/index-tables.js';
import type { StoredRecord, StoreReader } from '../store.js';
import { type Backlog, nameOf } from './backlog.js';
import type { Block, RecordChange } from './block.js';
import type { JournalFile } from './file.js';
import { precedesReceipts, receiptIds, receiptKey } from './receipt-ids.js';

const REMEMBERED = 4096;

export interface Sources {
  file: JournalFile;
  index: IndexView;
  /** Oldest first. They hold all that the index lacks, and perhaps more. */
  backlogs(): readonly Backlog[];
  size(): number;
  /** Each commit asks for the node that the one before it ended with. */
  lastWritten?(): Block | undefined;
}

export function journalReader(sources: Sources): StoreReader {
  const { file, index, backlogs, size, lastWritten } = sources;
  /** Paths share their upper nodes, each of which lies in a block of its own. */
  const remembered = new Map<number, Uint8Array>();
  /** Each commit asks for records that most logs lack, and would open a transaction for them alone. */
  let absent = { beside: backlogs(), names: new Set<string>() };
  let lastRead: Block | undefined;

  const receipts = receiptIds(index.receipts, (offset) => {
    if (lastRead?.offset !== offset) lastRead = file.tryBlock(offset);
    if (lastRead === undefined) throw file.damaged(offset);
    return lastRead.records;
  });

  const holds = (block: Block | undefined, at: number): block is Block =>
    block !== undefined && block.first <= at && at < block.first + block.nodes.length;

  function blockOf(at: number): Block {
    if (!holds(lastRead, at) && at >= 0 && at < size()) {
      let extent = index.blockFrom(at);
      for (const backlog of backlogs()) extent ??= backlog.blockFrom(at);
      lastRead = extent && file.block(extent);
    }
    if (holds(lastRead, at)) return lastRead;
    throw missing(`node ${at}`);
  }

  function node(at: number): Uint8Array {
    const recent = lastWritten?.();
    if (holds(recent, at)) return recent.nodes[at - recent.first] as Uint8Array;
    let value = remembered.get(at);
    if (value === undefined) {
      const { first, nodes } = blockOf(at);
      // A copy, or it would keep its whole block in memory.
      value = new Uint8Array(nodes[at - first] as Uint8Array);
      if (remembered.size >= REMEMBERED) remembered.clear();
      remembered.set(at, value);
    }
    return value;
  }

  function record(key: Uint8Array): Uint8Array | undefined {
    const [name, present] = [nameOf(key), backlogs()];
    const changed = present.findLast(({ records }) => records.has(name));
    if (changed) return changed.records.get(name)?.change[1];
    const id = receiptKey(name);
    if (id !== undefined) return receipts.record(name, id);
    // The index gains a record only from a backlog, and then the list of them is another.
    if (absent.beside !== present || absent.names.size >= REMEMBERED)
      absent = { beside: present, names: new Set() };
    const value = absent.names.has(name) ? undefined : index.record(key);
    if (value === undefined) absent.names.add(name);
    return value;
  }

  function records(from: Uint8Array, limit: number): StoredRecord[] {
    const start = nameOf(from);
    const changes = new Map<string, RecordChange>();
    for (const backlog of backlogs())
      for (const [name, { change }] of backlog.records)
        if (name >= start) changes.set(name, change);
    let found = [...changes.values()].filter((change): change is StoredRecord => !!change[1]);
    const merge = (sorted: Iterable<StoredRecord>): void => {
      const wanted = found.length + limit;
      for (const record of sorted) {
        if (found.length >= wanted) break;
        if (!changes.has(nameOf(record[0]))) found.push(record);
      }
      found = found.sort(([a], [b]) => Buffer.compare(a, b)).slice(0, limit);
    };
    merge(index.records(from));
    const last = found[limit - 1];
    if (!last || !precedesReceipts(nameOf(last[0]))) merge(receipts.records(start));
    return found;
  }

  return {
    size: async () => BigInt(size()),
    nodes: async (indices) => indices.map((at) => node(Number(at))),
    async entries(from, limit) {
      const found: Uint8Array[] = [];
      for (let at = Number(from); at < size() && found.length < limit; ) {
        const { first, nodes, entries } = blockOf(at);
        for (const { slot, bytes } of entries) if (first + slot >= at) found.push(bytes);
        at = first + nodes.length;
      }
      return found.slice(0, limit);
    },
    async indexOf(hash) {
      const at = [index, ...backlogs()]
        .flatMap((source) => source.candidates(hash))
        .find((candidate) => equal(node(candidate), hash));
      return at === undefined ? undefined : BigInt(at);
    },
    record: async (key) => record(key),
    records: async (from, limit) => records(from, limit),
  };
}
