// How the RFC 6962 tree is stored: in records, which every store and every backup already holds.
import { concat, uint64be, utf8, view } from '../../protocol/bytes.js';
import { ServiceError } from '../../protocol/errors.js';
import { leafCount, leafIndex } from '../../protocol/mmr/indices.js';
import {
  EMPTY_FRONTIER,
  extendFrontier,
  type Frontier,
  hashLeaf,
  merkleRoot,
  type Subtree,
  type SubtreeReader,
} from '../../protocol/tlog/tree.js';
import { missing } from '../store/failure.js';
import type { Store, StoredRecord, StoreReader } from '../store/store.js';

const FRONTIER = utf8('tlog/frontier');
const SUBTREE = utf8('tlog/subtree/');

/** A lower subtree is hashed from the MMR's leaves when asked for. That saves 15 records in 16. */
const STORED_HEIGHT = 4;
const STORED_WIDTH = 1n << BigInt(STORED_HEIGHT);

/** The most entries that one transaction catches up on, so that no other writer waits long. */
const CATCH_UP = 4096n;

function keyOf({ height, index }: Subtree): Uint8Array {
  return concat(SUBTREE, Uint8Array.of(height), uint64be(index));
}

/** The frontier is stored when a subtree is. The few entries since then are hashed from the MMR. */
export async function readFrontier(store: StoreReader): Promise<Frontier> {
  let frontier = decodeFrontier(await store.record(FRONTIER));
  const lag = leafCount(await store.size()) - frontier.size;
  if (lag < 0n) throw new ServiceError('STORE_CONFLICT', 'the log has gone back behind its tree');
  const beforeSubtree = STORED_WIDTH - 1n - (frontier.size % STORED_WIDTH);
  const count = Number(lag < beforeSubtree ? lag : beforeSubtree);
  for (const hash of await readEntryHashes(store, frontier.size, count))
    ({ frontier } = extendFrontier(frontier, hash));
  return frontier;
}

function decodeFrontier(stored: Uint8Array | undefined): Frontier {
  if (stored === undefined) return EMPTY_FRONTIER;
  const peaks: Uint8Array[] = [];
  for (let at = 8; at < stored.length; at += 32) peaks.push(stored.subarray(at, at + 32));
  return { size: view(stored).getBigUint64(0), peaks };
}

function numbers(first: bigint, count: number): bigint[] {
  return Array.from({ length: count }, (_, offset) => first + BigInt(offset));
}

/** The hashes of `count` entries, from the one with number `first` on. */
export async function readEntryHashes(
  store: StoreReader,
  first: bigint,
  count: number,
): Promise<Uint8Array[]> {
  return count > 0 ? store.nodes(numbers(first, count).map(leafIndex)) : [];
}

export function subtreeReader(store: StoreReader): SubtreeReader {
  return async (subtrees) => {
    const low = subtrees
      .filter(({ height }) => height < STORED_HEIGHT)
      .flatMap(({ height, index }) => numbers(index << BigInt(height), 1 << height));
    const leaves = (await store.nodes(low.map(leafIndex))).map(hashLeaf);
    const hashes: Uint8Array[] = [];
    for (const subtree of subtrees) {
      const { height, index } = subtree;
      const hash =
        height < STORED_HEIGHT
          ? merkleRoot(leaves.splice(0, 1 << height))
          : await store.record(keyOf(subtree));
      if (hash === undefined) throw missing(`subtree ${index} of height ${height}`);
      hashes.push(hash);
    }
    return hashes;
  };
}

/** `count` neighbours from `first` on, in one read. They must be leaves, or of a stored height. */
export async function readRow(
  store: StoreReader,
  first: Subtree,
  count: number,
): Promise<Uint8Array[]> {
  const { height, index } = first;
  if (height === 0) return (await readEntryHashes(store, index, count)).map(hashLeaf);
  const records = await store.records(keyOf(first), count);
  const last = keyOf({ height, index: index + BigInt(count - 1) });
  if (Buffer.compare(records[count - 1]?.[0] ?? SUBTREE, last) !== 0)
    throw missing(`a subtree of height ${height} after number ${index}`);
  return records.map(([, hash]) => hash);
}

/**
 * What one transaction adds to the tree. The tree is behind the MMR where a version of Airlock
 * that keeps no tree has written, so each transaction catches up first.
 */
export class TreeDraft {
  readonly #subtrees: StoredRecord[] = [];
  #frontier: Frontier;
  #behind = false;

  static async begin(store: StoreReader): Promise<TreeDraft> {
    const frontier = await readFrontier(store);
    const draft = new TreeDraft(frontier);
    const lag = leafCount(await store.size()) - frontier.size;
    const count = Number(lag < CATCH_UP ? lag : CATCH_UP);
    for (const hash of await readEntryHashes(store, frontier.size, count)) draft.add(hash);
    draft.#behind = lag > CATCH_UP;
    return draft;
  }

  private constructor(frontier: Frontier) {
    this.#frontier = frontier;
  }

  /** The draft that follows this one's commit, unless the tree has still to catch up. */
  next(): TreeDraft | undefined {
    return this.#behind ? undefined : new TreeDraft(this.#frontier);
  }

  /** Takes the hash of the log's next entry. A tree that is still behind gets to it later. */
  add(entryHash: Uint8Array): void {
    if (this.#behind) return;
    const number = this.#frontier.size;
    const { frontier, completed } = extendFrontier(this.#frontier, entryHash);
    this.#frontier = frontier;
    for (let height = STORED_HEIGHT; height < completed.length; height++) {
      const key = keyOf({ height, index: number >> BigInt(height) });
      this.#subtrees.push([key, completed[height] as Uint8Array]);
    }
  }

  records(): StoredRecord[] {
    const { size, peaks } = this.#frontier;
    if (this.#subtrees.length === 0) return [];
    return [...this.#subtrees, [FRONTIER, concat(uint64be(size), ...peaks)]];
  }
}

/** Gives a tree with every entry that the log had at the call. Each step that it takes is durable. */
export async function completeTree(store: Store): Promise<Frontier> {
  const entries = leafCount(await store.size());
  for (;;) {
    const frontier = await readFrontier(store);
    if (frontier.size >= entries) return frontier;
    await store.update(async (log) => {
      const records = (await TreeDraft.begin(log)).records();
      if (leafCount(await log.size()) < entries)
        throw new ServiceError('STORE_CONFLICT', 'the store has gone back');
      return { records };
    });
  }
}
