import { numberAt } from '../lmdb/numbers.js';
import type { Pair } from '../lmdb/scatter.js';
import type { Block, Extent, RecordChange } from './block.js';

/** The backlog goes to the index at either size. They bound what a start has to read again. */
const FULL = { keys: 4096, bytes: 4 << 20 };

/** Text whose order is the bytes' own. */
export function nameOf(key: Uint8Array): string {
  return Reflect.apply(String.fromCharCode, undefined, key);
}

/** What the index will say of a run of durable batches that it does not have yet. */
export class Backlog {
  /** Those that have nodes. */
  readonly blocks: (Extent & { lastNode: number })[] = [];
  /** The start of each entry's hash, and its index. */
  readonly leaves: Pair[] = [];
  /** The last change to each record, with its block's offset. */
  readonly records = new Map<string, { change: RecordChange; offset: number }>();
  /** The offset of its last block. */
  last: number | undefined;
  #bytes = 0;

  add(blocks: readonly Block[]): void {
    for (const { first, nodes, entries, records, offset, length } of blocks) {
      if (nodes.length > 0)
        this.blocks.push({ offset, length, lastNode: first + nodes.length - 1 });
      for (const { slot } of entries)
        this.leaves.push([numberAt(nodes[slot] as Uint8Array, 0), first + slot]);
      for (const change of records) this.records.set(nameOf(change[0]), { change, offset });
      this.#bytes += length;
      this.last = offset;
    }
  }

  /** 1 or more when it is time to index it. */
  get load(): number {
    const keys = this.leaves.length + this.records.size;
    return Math.max(keys / FULL.keys, this.#bytes / FULL.bytes);
  }

  /** The first of its blocks that ends at or after a node. */
  blockFrom(node: number): Extent | undefined {
    let [low, high] = [0, this.blocks.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.blocks[middle]?.lastNode as number) < node) low = middle + 1;
      else high = middle;
    }
    return this.blocks[low];
  }

  /** Few callers ask, so a search costs less than a table of every hash would. */
  candidates(hash: Uint8Array): number[] {
    const start = numberAt(hash, 0);
    return this.leaves.filter((leaf) => leaf[0] === start).map((leaf) => leaf[1]);
  }
}
