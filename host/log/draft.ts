import { toHex } from '../../protocol/bytes.js';
import {
  type Accumulator,
  appendLeaf,
  leafHash,
  readAccumulator,
} from '../../protocol/mmr/accumulator.js';
import type { Batch, LogStore, StoredEntry } from '../store/store.js';

/** Entries and state that enter the log together or not at all. */
export interface Change {
  entries: readonly Uint8Array[];
  state?: Readonly<Record<string, Uint8Array>>;
}

export type LogView = Pick<LogStore, 'indexOf' | 'state'>;

/** The log as it will be once a batch is committed. A draft that fails is simply dropped. */
export class Draft implements LogView {
  readonly #store: LogStore;
  readonly #from: bigint;
  readonly #nodes: Uint8Array[] = [];
  readonly #entries = new Map<string, StoredEntry>();
  readonly #state = new Map<string, Uint8Array>();
  #accumulator: Accumulator;

  static async begin(store: LogStore): Promise<Draft> {
    return new Draft(store, await readAccumulator(store.nodes, await store.size()));
  }

  private constructor(store: LogStore, accumulator: Accumulator) {
    this.#store = store;
    this.#from = accumulator.size;
    this.#accumulator = accumulator;
  }

  async indexOf(hash: Uint8Array): Promise<bigint | undefined> {
    return this.#entries.get(toHex(hash))?.index ?? this.#store.indexOf(hash);
  }

  async state(name: string): Promise<Uint8Array | undefined> {
    return this.#state.get(name) ?? this.#store.state(name);
  }

  apply({ entries, state = {} }: Change): StoredEntry[] {
    // Hashing can refuse an entry, so it comes before anything is changed.
    const hashed = entries.map((bytes) => ({ bytes, hash: leafHash(bytes) }));
    for (const [name, value] of Object.entries(state)) this.#state.set(name, value);
    return hashed.map(({ bytes, hash }) => {
      const entry = { index: this.#accumulator.size, hash, bytes };
      const { accumulator, nodes } = appendLeaf(this.#accumulator, hash);
      this.#accumulator = accumulator;
      this.#nodes.push(...nodes);
      this.#entries.set(toHex(hash), entry);
      return entry;
    });
  }

  toBatch(): Batch {
    return {
      from: this.#from,
      nodes: this.#nodes,
      entries: [...this.#entries.values()],
      state: this.#state,
    };
  }
}
