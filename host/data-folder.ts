import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { equal } from '../protocol/bytes.js';
import type { Signer } from '../protocol/crypto/index.js';
import { InputError } from '../protocol/errors.js';
import { loadSigner } from './keys.js';
import { Ledger } from './log/ledger.js';
import { openLmdbStore } from './store/lmdb.js';
import type { LogStore } from './store/store.js';

/** What a relay keeps across restarts. */
export interface RelayData {
  store: LogStore;
  logSigner: Signer;
  actaSigner: Signer;
}

/** Opens a relay's folder, or sets it up. A log is never paired with keys that are not its own. */
export async function openDataFolder(folder: string): Promise<RelayData> {
  const paths = {
    log: join(folder, 'log'),
    logKey: join(folder, 'log.key'),
    actaKey: join(folder, 'acta.key'),
  };
  // The Acta key is made last, so it shows that a log was here. A new log under the old key is a fork.
  if (existsSync(paths.actaKey) && !existsSync(join(paths.log, 'data.mdb'))) {
    throw new InputError(
      'KEY_INVALID',
      `${folder} has a relay's keys but not its log; restore ${paths.log}, or use a new folder`,
    );
  }
  const store = await openLmdbStore(paths.log);
  try {
    const usedKey = await Ledger.logKey(store);
    const lost = [paths.logKey, paths.actaKey].find((path) => !existsSync(path));
    if (usedKey && lost)
      throw new InputError(
        'KEY_INVALID',
        `the log has entries, but ${lost} is missing; restore it`,
      );

    const logSigner = await loadSigner(paths.logKey);
    if (usedKey && !equal(usedKey, logSigner.publicKey)) {
      throw new InputError(
        'KEY_INVALID',
        `${paths.logKey} is not the key that this log was signed with`,
      );
    }
    const actaSigner = await loadSigner(paths.actaKey);
    if (actaSigner.algorithm !== 'EdDSA')
      throw new InputError('KEY_INVALID', `${paths.actaKey} is not an Ed25519 key`);
    return { store, logSigner, actaSigner };
  } catch (error) {
    await store.close();
    throw error;
  }
}
