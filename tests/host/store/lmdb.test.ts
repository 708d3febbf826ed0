import { join } from 'node:path';
import { open as openLmdb } from 'lmdb';
import { expect, it } from 'vitest';
import { uint64be, utf8 } from '../../../protocol/bytes.js';
import { rejectionOf } from '../../support/errors.js';
import { useScratch } from '../../support/scratch.js';
import { storeContract } from '../../support/store-contract.js';

const scratch = useScratch();
const { open } = storeContract({
  newPlace: () => ({ data: scratch.folder() }),
  async setVersion({ data }, version) {
    const root = openLmdb({ path: join(data, 'log'), noSubdir: false, overlappingSync: false });
    const meta = root.openDB({ name: 'meta', encoding: 'binary', keyEncoding: 'binary' });
    await meta.put(utf8('format-version'), uint64be(BigInt(version)));
    await root.close();
  },
});

it('refuses a second writer on one folder', async () => {
  const place = { data: scratch.folder() };
  await open(place);
  expect(await rejectionOf(open(place))).toBe('STORE_CONFLICT');
});

it('does not show a store URL that it refuses', async () => {
  const error = await open({ data: '.', store: 'mysql://user:secret@host/db' }).catch((e) => e);
  expect([error.code, error.message.includes('secret')]).toEqual(['CONFIG_INVALID', false]);
});
