// What the prover needs from a store, and the records that it keeps there.
import { concat, toHex } from '../../bytes.js';
import { messageOf, ServiceError } from '../../errors.js';
import { type Codec, decode, encode } from '../tls.js';

export interface KeyValueReader {
  /** Shows only what has been committed, and all of a transaction or none of it. */
  get(key: Uint8Array): Promise<Uint8Array | undefined>;
}

export interface KeyValueTransaction extends KeyValueReader {
  /** Later calls of `get` in the same transaction see the value. */
  put(key: Uint8Array, value: Uint8Array): void;
}

export interface KeyValueStore extends KeyValueReader {
  /** Runs `work` alone among writers, and commits durably unless it throws. */
  transact<T>(work: (transaction: KeyValueTransaction) => Promise<T>): Promise<T>;
}

/** Records of one type, under keys that begin with one letter. */
export interface Table<Key, Row> {
  find(reader: KeyValueReader, key: Key): Promise<Row | undefined>;
  /** For a record that the log's size says is there. */
  get(reader: KeyValueReader, key: Key): Promise<Row>;
  put(transaction: KeyValueTransaction, key: Key, row: Row): void;
}

export function table<Key, Row>(
  letter: string,
  keys: Codec<Key>,
  rows: Codec<Row>,
): Table<Key, Row> {
  const locate = (key: Key) => concat(Uint8Array.of(letter.charCodeAt(0)), encode(keys, key));
  const damaged = (key: Key, problem: string) =>
    new ServiceError('STORE_FAILED', `the directory's record ${toHex(locate(key))} ${problem}`);
  async function find(reader: KeyValueReader, key: Key): Promise<Row | undefined> {
    const bytes = await reader.get(locate(key));
    try {
      return bytes && decode(rows, bytes, 'it');
    } catch (error) {
      throw damaged(key, `is damaged: ${messageOf(error)}`);
    }
  }
  return {
    find,
    async get(reader, key) {
      const row = await find(reader, key);
      if (row === undefined) throw damaged(key, 'is missing');
      return row;
    },
    put: (transaction, key, row) => transaction.put(locate(key), encode(rows, row)),
  };
}

/** The key of a table that has one row. */
export const Singleton: Codec<null> = { write() {}, read: () => null };

/**
 * A store that lasts as long as the process.
 * @example
 * ```js
 * import { memoryStore, openLog } from 'airlock-tee/kt';
 * const log = openLog({ config, signatureKey, vrfKey, store: memoryStore() });
 * ```
 */
export function memoryStore(): KeyValueStore {
  const committed = new Map<string, Uint8Array>();
  let queue: Promise<unknown> = Promise.resolve();
  return {
    get: async (key) => committed.get(toHex(key)),
    transact(work) {
      const done = queue.then(async () => {
        const pending = new Map<string, Uint8Array>();
        const result = await work({
          get: async (key) => pending.get(toHex(key)) ?? committed.get(toHex(key)),
          put: (key, value) => void pending.set(toHex(key), value),
        });
        for (const [key, value] of pending) committed.set(key, value);
        return result;
      });
      queue = done.catch(() => {});
      return done;
    },
  };
}
