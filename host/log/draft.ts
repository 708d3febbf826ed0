import { EMPTY, equal, toHex } from '../../protocol/bytes.js';
import {
  type Accumulator,
  appendLeaf,
  leafHash,
  type NodeReader,
  readAccumulator,
} from '../../protocol/mmr/accumulator.js';
import { peakIndices } from '../../protocol/mmr/indices.js';
import { missing } from '../store/failure.js';
import type { Batch, StoredEntry, StoreReader } from '../store/store.js';
import { Paths } from './paths.js';
import { TreeDraft } from './subtrees.js';

/** Entries and state that enter the log together or not at all. */
export interface Change {
  entries: readonly Uint8Array[];
  /** Records, by the text of their keys. */
  state?: Readonly<Record<string, Uint8Array>>;
}

export interface LogView extends Pick<StoreReader, 'indexOf'> {
  state(name: string): Promise<Uint8Array | undefined>;
}

/** Enough of an MMR of `size` nodes to prove one batch's entries in it. */
export interface Tree {
  readonly size: bigint;
  readonly nodes: NodeReader;
  readonly paths: Pick<Paths, 'prove'>;
}

/** From Node's pool, where `utf8` would allocate for each. */
const keyOf = (name: string): Uint8Array => Buffer.from(name);

/** The log as it will be once a batch is committed. A draft that fails is simply dropped. */
export class Draft implements LogView, Tree {
  readonly paths: Paths;
  readonly #store: StoreReader;
  readonly #before: Accumulator;
  readonly #tree: TreeDraft;
  readonly #nodes: Uint8Array[] = [];
  readonly #entries: StoredEntry[] = [];
  readonly #read = new Map<string, Uint8Array | undefined>();
  readonly #written = new Map<string, Uint8Array>();
  #indices: Map<string, bigint> | undefined;
  #accumulator: Accumulator;

  static async begin(store: StoreReader): Promise<Draft> {
    const accumulator = await readAccumulator(store.nodes, await store.size());
    return new Draft(store, accumulator, await TreeDraft.begin(store));
  }

  /**
   * The draft that follows this one's commit, without reading the peaks again. Undefined if the log
   * no longer ends as this one left it: another relay has written, or the database has gone back.
   */
  async next(store: StoreReader): Promise<Draft | undefined> {
    const { size, peaks } = this.#accumulator;
    const [tree, peak] = [this.#tree.next(), peaks.at(-1)];
    if (!tree || !peak || (await store.size()) !== size) return undefined;
    const [last = EMPTY] = await store.nodes([size - 1n]);
    return equal(last, peak) ? new Draft(store, this.#accumulator, tree) : undefined;
  }

  private constructor(store: StoreReader, accumulator: Accumulator, tree: TreeDraft) {
    this.#store = store;
    this.#tree = tree;
    this.#before = accumulator;
    this.paths = new Paths(accumulator);
    this.#accumulator = accumulator;
  }

  get size(): bigint {
    return this.#accumulator.size;
  }

  /** Only new nodes and old peaks, which are all that a new entry's path holds. */
  readonly nodes: NodeReader = async (indices) => {
    const { size, peaks } = this.#before;
    const peakAt = peakIndices(size);
    return indices.map((index) => {
      const value = index < size ? peaks[peakAt.indexOf(index)] : this.#nodes[Number(index - size)];
      if (value === undefined) throw missing(`node ${index}`);
      return value;
    });
  };

  async indexOf(hash: Uint8Array): Promise<bigint | undefined> {
    // Most batches look nothing up, so the index is made on first use.
    this.#indices ??= new Map(this.#entries.map((entry) => [toHex(entry.hash), entry.index]));
    return this.#indices.get(toHex(hash)) ?? this.#store.indexOf(hash);
  }

  async state(name: string): Promise<Uint8Array | undefined> {
    if (!this.#written.has(name) && !this.#read.has(name))
      this.#read.set(name, await this.#store.record(keyOf(name)));
    return this.#written.get(name) ?? this.#read.get(name);
  }

  apply({ entries, state = {} }: Change): StoredEntry[] {
    // Hashing can refuse an entry, so it comes before anything is changed.
    const hashed = entries.map((bytes) => ({ bytes, hash: leafHash(bytes) }));
    for (const [name, value] of Object.entries(state)) this.#written.set(name, value);
    return hashed.map(({ bytes, hash }) => {
      const entry = { index: this.size, hash, bytes };
      const { accumulator, nodes } = appendLeaf(this.#accumulator, hash);
      this.#accumulator = accumulator;
      for (const node of nodes) this.#nodes.push(node);
      this.paths.add(nodes);
      this.#tree.add(hash);
      this.#entries.push(entry);
      this.#indices?.set(toHex(hash), entry.index);
      return entry;
    });
  }

  toBatch(): Batch {
    return {
      nodes: this.#nodes,
      entries: this.#entries,
      records: [
        ...Array.from(this.#written, ([name, value]) => [keyOf(name), value] as const),
        ...this.#tree.records(),
      ],
    };
  }
}
