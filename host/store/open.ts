import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { InputError, ServiceError } from '../../protocol/errors.js';
import type { OpenOptions, Store } from './store.js';

/** Where a relay keeps its log: in PostgreSQL if `store` is a URL, or else in its data folder. */
export interface StorePlace {
  data: string;
  store?: string | undefined;
}

export const STORE_HINT = 'if the log is in PostgreSQL, give --store with its URL';

export function isInFolder({ store = 'lmdb' }: StorePlace): boolean {
  return store === 'lmdb';
}

export function holdsStore(data: string): boolean {
  return ['data.mdb', 'journal'].some((name) => existsSync(join(data, 'log', name)));
}

/** For messages. A URL is not shown, since it may hold a password. */
export function nameStore(place: StorePlace): string {
  return isInFolder(place) ? `the store in ${join(place.data, 'log')}` : 'the database';
}

/** Loads only the back end that is asked for. */
export async function openStore(place: StorePlace, options?: OpenOptions): Promise<Store> {
  const { data, store = 'lmdb' } = place;
  if (store === 'lmdb' && options?.readOnly && !holdsStore(data))
    throw new ServiceError('STORE_FAILED', `${data} holds no log; ${STORE_HINT}`);
  if (store === 'lmdb')
    return (await import('./journal/store.js')).openFolderStore(join(data, 'log'), options);
  if (/^postgres(?:ql)?:\/\//.test(store))
    return (await import('./postgres/store.js')).openPostgresStore(store, options);
  // The value is not shown, since it may hold a password.
  throw new InputError('CONFIG_INVALID', 'the store must be "lmdb" or a postgres:// URL');
}
