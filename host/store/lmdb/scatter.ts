// A table of pairs whose keys are random. In a B-tree each such key would rewrite a page of its own.
//
// Level 0 splits the keys into 8 buckets, level 1 into 64, and so on. A commit adds one unsorted
// chunk to each bucket of level 0, and on every level empties one bucket, in turn, into the eight
// below it. So a pair is written once for each level, with hundreds of others, and a search reads
// about four chunks on each level.
import type { Transaction } from 'lmdb';
import type { Table } from './environment.js';
import { NUMBER_BYTES, numberAt, numbers } from './numbers.js';

const FAN = 8;
const KEYS = 2 ** (8 * NUMBER_BYTES);
const PAIR_BYTES = 2 * NUMBER_BYTES;
/** Shorter than a chunk's key, which is its level, its bucket and its commit. */
const COMMITS = Uint8Array.of(0);

/** Both have 48 bits. A key may have several values. */
export type Pair = readonly [key: number, value: number];

export interface Scatter {
  valuesOf(key: number): number[];
  /** Every pair from a key on, sorted by key and then by value. */
  from(key: number): Iterable<Pair>;
}

const bucketsOn = (level: number): number => FAN ** (level + 1);
const bucketOf = (key: number, level: number): number =>
  Math.floor((key / KEYS) * bucketsOn(level));

/** A level is begun when the one above it has had a commit for each of its buckets. */
function deepestLevel(commits: number): number {
  let level = 0;
  while (commits >= bucketsOn(level)) level++;
  return level;
}

function commitsOf(table: Table, transaction?: Transaction): number {
  const stored = table.get(COMMITS, { transaction });
  return stored ? numberAt(stored, 0) : 0;
}

function chunksOf(
  table: Table,
  level: number,
  bucket: number,
  transaction?: Transaction,
): Iterable<{ key: Uint8Array; value: Uint8Array }> {
  const [start, end] = [numbers(level, bucket), numbers(level, bucket + 1)];
  return table.getRange({ transaction, start, end });
}

function unpack(chunk: Uint8Array, into: Pair[]): void {
  for (let at = 0; at < chunk.length; at += PAIR_BYTES)
    into.push([numberAt(chunk, at), numberAt(chunk, at + NUMBER_BYTES)]);
}

/** Reads what it needs now, and gives the writes, which must be made in one transaction. */
export function planScatter(table: Table, pairs: readonly Pair[]): () => void {
  if (pairs.length === 0) return () => {};
  const commit = commitsOf(table) + 1;
  const arriving = [pairs];
  const emptied: Uint8Array[] = [];
  for (let level = 0; level < deepestLevel(commit); level++) {
    const falling: Pair[] = [];
    for (const { key, value } of chunksOf(table, level, commit % bucketsOn(level))) {
      emptied.push(key);
      unpack(value, falling);
    }
    arriving.push(falling);
  }
  const chunks = arriving.flatMap((all, level) =>
    Array.from(
      pack(all, level),
      ([bucket, chunk]) => [numbers(level, bucket, commit), chunk] as const,
    ),
  );
  return () => {
    for (const key of emptied) table.remove(key);
    for (const [key, chunk] of chunks) table.put(key, chunk);
    table.put(COMMITS, numbers(commit));
  };
}

function* pack(pairs: readonly Pair[], level: number): Generator<[bucket: number, chunk: Buffer]> {
  const buckets = new Map<number, Pair[]>();
  for (const pair of pairs) {
    const bucket = bucketOf(pair[0], level);
    if (!buckets.get(bucket)?.push(pair)) buckets.set(bucket, [pair]);
  }
  for (const [bucket, held] of buckets) {
    const chunk = Buffer.allocUnsafe(PAIR_BYTES * held.length);
    let at = 0;
    for (const pair of held)
      at = chunk.writeUIntBE(pair[1], chunk.writeUIntBE(pair[0], at, NUMBER_BYTES), NUMBER_BYTES);
    yield [bucket, chunk];
  }
}

export function readScatter(table: Table, transaction?: Transaction): Scatter {
  /** The chunks that can hold `key`. */
  function* chunksFor(key: number): Generator<Buffer> {
    for (let level = deepestLevel(commitsOf(table, transaction)); level >= 0; level--)
      for (const { value } of chunksOf(table, level, bucketOf(key, level), transaction))
        yield Buffer.from(value.buffer, value.byteOffset, value.length);
  }

  return {
    valuesOf(key) {
      const [wanted, values] = [numbers(key), [] as number[]];
      for (const chunk of chunksFor(key))
        for (let at = chunk.indexOf(wanted); at >= 0; at = chunk.indexOf(wanted, at + 1))
          if (at % PAIR_BYTES === 0) values.push(numberAt(chunk, at + NUMBER_BYTES));
      return values;
    },
    *from(first) {
      const width = KEYS / bucketsOn(deepestLevel(commitsOf(table, transaction)));
      for (let low = first; low < KEYS; ) {
        const [high, pairs] = [(Math.floor(low / width) + 1) * width, [] as Pair[]];
        for (const chunk of chunksFor(low)) unpack(chunk, pairs);
        yield* pairs
          .filter(([key]) => low <= key && key < high)
          .sort((a, b) => a[0] - b[0] || a[1] - b[1]);
        low = high;
      }
    },
  };
}
