import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { open as openLmdb } from 'lmdb';
import { expect, it } from 'vitest';
import { uint64be, utf8 } from '../../../protocol/bytes.js';
import { ROOT } from '../../support/data.js';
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

it('lives through a write that the file system refuses, and goes on when there is room', () => {
  const script = `
    import { openStore } from '${ROOT}/dist/host/store/open.js';
    const store = await openStore({ data: '${scratch.folder()}' });
    const put = (size) => store.update(async () => ({ records: [[Uint8Array.of(1), new Uint8Array(size)]] }));
    const outcomes = [];
    for (const size of [9, 9e6, 9e6, 9]) outcomes.push(await put(size).then(() => 'ok', ({ code }) => code));
    console.log(outcomes.join());
    await store.close();`;
  const limited = ['-c', 'ulimit -f 4000 && exec "$0" --input-type=module', process.execPath];
  expect(spawnSync('sh', limited, { input: script, encoding: 'utf8' })).toMatchObject({
    status: 0,
    stdout: 'ok,STORE_FAILED,STORE_FAILED,ok\n',
  });
});

it('does not show a store URL that it refuses', async () => {
  const error = await open({ data: '.', store: 'mysql://user:secret@host/db' }).catch((e) => e);
  expect([error.code, error.message.includes('secret')]).toEqual(['CONFIG_INVALID', false]);
});
