import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { backUp } from '../../host/backup/backup.js';
import { restore } from '../../host/backup/restore.js';
import { openDataFolder } from '../../host/data/folder.js';
import { toHex, utf8 } from '../../protocol/bytes.js';
import { rejectionOf } from './errors.js';
import { flipped } from './receipts.js';
import { append, entriesNamed } from './store-contract.js';

const quiet = () => {};

async function contents({ data, store: url }) {
  const { store, logSigner, operatorToken } = await openDataFolder(data, url);
  const nodes = await store.nodes(
    Array.from({ length: Number(await store.size()) }, (_, at) => BigInt(at)),
  );
  const all = [nodes, await store.entries(0n, 9999), await store.records(new Uint8Array(0), 9999)];
  await store.close();
  return { bytes: all.flat(2).map(toHex), key: toHex(logSigner.publicKey), operatorToken };
}

/** Backs up a store from `newSource()` while it is open, and restores it to one from `newTarget()`. */
export function backupContract({ newSource, newTarget, folder, backUpRunning = backUp }) {
  async function backedUp(copy = backUp) {
    const [place, out] = [await newSource(), folder()];
    const { store } = await openDataFolder(place.data, place.store);
    await append(store, entriesNamed(600));
    await store.update(async () => ({
      records: entriesNamed(4100, 'key').map((key) => [key, utf8('v')]),
    }));
    if (copy === backUp) await store.close();
    await copy(place, out, quiet);
    if (copy !== backUp) await store.close();
    return { place, out };
  }

  it('restores every node, entry, record and key, and only into an empty store', async () => {
    const { place, out } = await backedUp((...given) => backUpRunning(...given));
    const target = await newTarget();
    await restore(out, target, quiet);
    expect(await contents(target)).toEqual(await contents(place));
    await expect(restore(out, target, quiet)).rejects.toMatchObject({
      code: 'STATE_INVALID',
      message: expect.stringMatching(
        target.store ? /^the database is not empty/ : /log is not empty.*--store/,
      ),
    });
  });

  it('keeps relays off a restore that was cut short, until it is run again', async () => {
    const { place, out } = await backedUp();
    const target = await newTarget();
    const crash = () => {
      throw new Error('cut short');
    };
    await expect(restore(out, target, crash)).rejects.toThrow('cut short');
    expect(await rejectionOf(openDataFolder(target.data, target.store))).toBe('STATE_INVALID');
    await restore(out, target, quiet);
    expect(await contents(target)).toEqual(await contents(place));
  });

  it('writes nothing from a damaged backup', async () => {
    const { out } = await backedUp();
    const target = await newTarget();
    for (const path of ['log/chunks/entries/1', 'records/1', 'files/acta.key', 'backup.json']) {
      const original = readFileSync(join(out, path));
      writeFileSync(join(out, path), flipped(original));
      expect(await rejectionOf(restore(out, target, quiet)), path).toBe('STATE_INVALID');
      writeFileSync(join(out, path), original);
    }
    expect(existsSync(join(target.data, 'log.key'))).toBe(false);
  });
}
