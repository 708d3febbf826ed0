import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { equal, utf8 } from '../../protocol/bytes.js';
import type { Signer } from '../../protocol/crypto/index.js';
import { InputError } from '../../protocol/errors.js';
import type { EventSink } from '../../protocol/events.js';
import { readIfPresent, replaceFile } from '../files.js';
import { type Keyring, openKeyring } from '../keyring.js';
import { loadSigner, parseSigner } from '../keys.js';
import { holdsStore, isInFolder, openStore, STORE_HINT, type StorePlace } from '../store/open.js';
import type { Store, StoreReader } from '../store/store.js';
import { loadCheckpointSigner } from './checkpoint-key.js';
import { type DirectorySetup, loadDirectorySetup } from './directory-settings.js';
import { claimLaterKeys } from './log-keys.js';
import { loadToken } from './token.js';

/** The record with the public key that the log began with. */
const LOG_KEY: Uint8Array = utf8('log-key');
/** The record that stands while a restore is under way. */
export const RESTORING: Uint8Array = utf8('restoring');

const STARTED = 'These keys have signed a log. A relay will not begin another under them.\n';

/** What a relay keeps across restarts. */
export interface RelayData {
  folder: string;
  store: Store;
  /** The first key, and those that rotations have added. */
  logSigners: readonly Signer[];
  /** The last of them. */
  logSigner: Signer;
  /** The same for the RFC 6962 tree. Only the first can differ. */
  checkpointSigners: readonly [Signer, ...Signer[]];
  keyring: Keyring;
  directory: DirectorySetup;
  /** As it was at the start. It allows the writes that are not inferences. */
  operatorToken: string;
}

/**
 * Opens a relay's folder and its store, or sets them up. A log is never paired with keys that are
 * not its own. `storeUrl` names a PostgreSQL database; without it the log is in the folder.
 */
export async function openDataFolder(
  folder: string,
  storeUrl?: string,
  events?: EventSink,
): Promise<RelayData> {
  const place = { data: folder, store: storeUrl };
  // Opening would leave an empty store in the folder of a log that is kept elsewhere.
  if (isInFolder(place) && !holdsStore(folder)) refuseSecondLog(place);
  const store = await openStore(place, { events });
  try {
    await checkPairing(place, store);
    const first = await loadSigner(join(folder, 'log.key'));
    const checkpointSigner = await loadCheckpointSigner(folder);
    const keyring = await openKeyring(folder);
    const operatorToken = await loadToken(folder);
    await claimLog(store, first, folder);
    const later = await claimLaterKeys(folder, store);
    const directory = await loadDirectorySetup(folder, store);
    return {
      folder,
      store,
      logSigners: [first, ...later],
      logSigner: later.at(-1) ?? first,
      checkpointSigners: [checkpointSigner, ...later],
      keyring,
      directory,
      operatorToken,
    };
  } catch (error) {
    await store.close();
    throw error;
  }
}

export async function requireWhole(store: StoreReader): Promise<void> {
  if (await store.record(RESTORING))
    throw new InputError('STATE_INVALID', 'a restore into this log was cut short; run it again');
}

/** The folder's first log key, if `store` began with it. It makes no key. */
export async function requireLogKey(folder: string, store: StoreReader): Promise<Signer> {
  const path = join(folder, 'log.key');
  const [pem, used] = [await readIfPresent(path), await store.record(LOG_KEY)];
  const signer = pem && parseSigner(pem, path);
  if (signer && used && equal(used, signer.publicKey)) return signer;
  if (signer && !used) throw new InputError('KEY_INVALID', `the store is empty; ${STORE_HINT}`);
  throw new InputError('KEY_INVALID', `${path} is not the key that this log is signed with`);
}

/** Comes before any key is made, so that a mistake leaves nothing behind. */
async function checkPairing(place: StorePlace, store: Store): Promise<void> {
  const folder = place.data;
  await requireWhole(store);
  const used = (await store.record(LOG_KEY)) !== undefined;
  const lost = ['log.key', 'acta.key'].find((name) => !existsSync(join(folder, name)));
  if (used && lost) {
    const remedy = 'restore it, or copy it from a relay that shares the log';
    throw new InputError(
      'KEY_INVALID',
      `the log is in use, but ${join(folder, lost)} is missing; ${remedy}`,
    );
  }
  if (!used) refuseSecondLog(place);
}

/** A new log under an old key is a fork. */
function refuseSecondLog(place: StorePlace): void {
  if (!existsSync(join(place.data, 'log.started'))) return;
  const fault = isInFolder(place)
    ? `not the log; ${STORE_HINT}`
    : 'the database is empty; check the URL, or leave out --store if the log is in the folder';
  const message = `${place.data} has the keys of a log, but ${fault}. If the log is lost, restore it, or use a new folder`;
  throw new InputError('KEY_INVALID', message);
}

async function claimLog(store: Store, { publicKey }: Signer, folder: string): Promise<void> {
  await store.update(async (log) => {
    if ((await log.record(LOG_KEY)) === undefined) return { records: [[LOG_KEY, publicKey]] };
    await requireLogKey(folder, log);
    return {};
  });
  const marker = join(folder, 'log.started');
  if (!existsSync(marker)) await replaceFile(marker, STARTED);
}
