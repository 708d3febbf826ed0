// The prover's key-value interface, over the records of the relay's store.
import { concat, toHex, utf8 } from '../../protocol/bytes.js';
import type { KeyValueStore, KeyValueTransaction } from '../../protocol/kt/index.js';
import type { Store, StoredRecord, StoreReader } from '../store/store.js';

const PREFIX = utf8('kt/');

function transactionOn(
  reader: StoreReader,
  written: Map<string, StoredRecord>,
): KeyValueTransaction {
  // A transaction has one database connection, which takes one query at a time.
  let turn: Promise<unknown> = Promise.resolve();
  return {
    put: (key, value) => void written.set(toHex(key), [concat(PREFIX, key), value]),
    get(key) {
      const read = turn.then(
        () => written.get(toHex(key))?.[1] ?? reader.record(concat(PREFIX, key)),
      );
      turn = read.catch(() => {});
      return read;
    },
  };
}

export function keyValueStore(store: Store): KeyValueStore {
  return {
    get: (key) => store.record(concat(PREFIX, key)),
    async transact<T>(work: (transaction: KeyValueTransaction) => Promise<T>) {
      let result: T | undefined;
      await store.update(async (reader) => {
        const written = new Map<string, StoredRecord>();
        result = await work(transactionOn(reader, written));
        return { records: [...written.values()] };
      });
      return result as T;
    },
  };
}
