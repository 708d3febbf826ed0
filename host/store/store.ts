import type { NodeReader } from '../../protocol/mmr/accumulator.js';

export interface StoredEntry {
  /** The leaf's node index. */
  index: bigint;
  hash: Uint8Array;
  bytes: Uint8Array;
}

export interface Batch {
  /** The size of the MMR that `nodes` extend. */
  from: bigint;
  nodes: readonly Uint8Array[];
  entries: readonly StoredEntry[];
  /** Named values that must change together with the log, such as the head of the Acta chain. */
  state: ReadonlyMap<string, Uint8Array>;
}

/** What the log needs from a back end. No read may show anything that is not yet durable. */
export interface LogStore {
  /** The number of nodes. */
  size(): Promise<bigint>;
  nodes: NodeReader;
  entry(index: bigint): Promise<Uint8Array | undefined>;
  /** The node index of the leaf with this hash. */
  indexOf(hash: Uint8Array): Promise<bigint | undefined>;
  state(name: string): Promise<Uint8Array | undefined>;
  /**
   * Writes all of the batch or none, and resolves once it is durable. Rejects with STORE_CONFLICT
   * if the size is no longer `from`, so two writers cannot fork the log.
   */
  commit(batch: Batch): Promise<void>;
  close(): Promise<void>;
}
