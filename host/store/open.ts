import { join } from 'node:path';
import { InputError } from '../../protocol/errors.js';
import type { OpenOptions, Store } from './store.js';

/** Where a relay keeps its log: in PostgreSQL if `store` is a URL, or else in its data folder. */
export interface StorePlace {
  data: string;
  store?: string | undefined;
}

/** Loads only the back end that is asked for. */
export async function openStore(place: StorePlace, options?: OpenOptions): Promise<Store> {
  const { data, store = 'lmdb' } = place;
  if (store === 'lmdb')
    return (await import('./lmdb/store.js')).openLmdbStore(join(data, 'log'), options);
  if (/^postgres(?:ql)?:\/\//.test(store))
    return (await import('./postgres/store.js')).openPostgresStore(store, options);
  // The value is not shown, since it may hold a password.
  throw new InputError('CONFIG_INVALID', 'the store must be "lmdb" or a postgres:// URL');
}
