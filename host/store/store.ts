// The one contract that every back end meets.
import { InputError } from '../../protocol/errors.js';
import type { EventSink } from '../../protocol/events.js';
import type { NodeReader } from '../../protocol/mmr/accumulator.js';

export const FOLDER_FORMAT_VERSION = 2;
export const DATABASE_FORMAT_VERSION = 1;

export interface StoredEntry {
  /** The leaf's node index. */
  index: bigint;
  hash: Uint8Array;
  bytes: Uint8Array;
}

/** A value beside the log, such as the head of the Acta chain. A key has 1 to 1,024 bytes. */
export type StoredRecord = readonly [key: Uint8Array, value: Uint8Array];

export interface Batch {
  /** The nodes that follow the present last one. */
  nodes?: readonly Uint8Array[];
  /** In order, each at one of `nodes`. No two entries of a log may have one hash. */
  entries?: readonly StoredEntry[];
  /** At most one for each key. An undefined value removes the record. */
  records?: readonly (readonly [key: Uint8Array, value: Uint8Array | undefined])[];
}

/** No read shows anything that is not yet durable. */
export interface StoreReader {
  /** The number of nodes. */
  size(): Promise<bigint>;
  nodes: NodeReader;
  /** Up to `limit` entries in order, from node index `from` on. */
  entries(from: bigint, limit: number): Promise<Uint8Array[]>;
  /** The node index of the leaf with this hash. */
  indexOf(hash: Uint8Array): Promise<bigint | undefined>;
  record(key: Uint8Array): Promise<Uint8Array | undefined>;
  /** Up to `limit` records in the bytewise order of their keys, from the key `from` on. */
  records(from: Uint8Array, limit: number): Promise<StoredRecord[]>;
}

export interface Store extends StoreReader {
  /**
   * Runs `decide` with every other writer, in any process, held off; then writes all of its batch
   * or none. Resolves once that is durable. After a rejection the batch may be there or not.
   */
  update(decide: (store: StoreReader) => Promise<Batch>): Promise<void>;
  /** Gives `read` the store as it is now, whatever is written meanwhile. */
  snapshot<T>(read: (store: StoreReader) => Promise<T>): Promise<T>;
  close(): Promise<void>;
}

export interface OpenOptions {
  /** Opens a store that exists, beside the relay that writes it. It need not show later writes. */
  readOnly?: boolean;
  events?: EventSink | undefined;
}

export function checkFormatVersion(version: number, known: number, place: string): void {
  if (version === known) return;
  const message = `the log in ${place} has format ${version}; upgrade Airlock to open it`;
  throw new InputError('UNSUPPORTED_VERSION', message);
}
