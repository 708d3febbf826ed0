import { cpSync } from 'node:fs';
import { expect, it, onTestFinished } from 'vitest';
import { openDataFolder } from '../../../host/data/folder.js';
import { RELAY_KEYS_LABEL } from '../../../verifier/directory/labels.js';
import { operatorOf } from '../../support/directory.js';
import { survivesKills } from '../../support/directory-crash.js';
import { usePostgres } from '../../support/postgres.js';
import { trust } from '../../support/proofs.js';
import { useScratch } from '../../support/scratch.js';
import { testRelay } from '../../support/stack.js';

const postgres = usePostgres();
const scratch = useScratch();

it('survives repeated SIGKILL on PostgreSQL', async () =>
  survivesKills(scratch, 5, `--store=${await postgres.database()}`));

it('survives repeated SIGKILL on lmdb', () => survivesKills(scratch, 5));

it('is one directory for relays that share a database', async () => {
  const url = await postgres.database();
  const folders = [scratch.folder(), scratch.folder()];
  const first = await openDataFolder(folders[0], url);
  cpSync(...folders, { recursive: true });
  const nobody = { trust, hardware: { clock: Date.now } };
  const relays = await Promise.all(
    [first, await openDataFolder(folders[1], url)].map((data) =>
      testRelay(data.folder, nobody, { data, enclaves: [] }),
    ),
  );
  for (const relay of relays) onTestFinished(relay.close);

  const writes = Array.from({ length: 20 }, (_, index) =>
    operatorOf(relays[index % 2]).put('alice', `${index}`),
  );
  const results = await Promise.all(writes);
  expect(new Set(results.map(({ version }) => version)).size).toBe(20);
  for (const [index, { state, version }] of results.entries()) {
    const user = Object.assign(operatorOf(relays[(index + 1) % 2]), { state });
    expect(await user.text('alice', version)).toBe(`${index}`);
  }
  const user = operatorOf(relays[0]);
  expect((await user.get(RELAY_KEYS_LABEL)).version).toBe(0);
  expect((await user.audit()).view.size).toBe(21);
});
