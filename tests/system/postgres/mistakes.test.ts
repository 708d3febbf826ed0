import { chmodSync, existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { openDataFolder } from '../../../host/data/folder.js';
import { airlock } from '../../support/cli.js';
import { usePostgres } from '../../support/postgres.js';
import { useScratch } from '../../support/scratch.js';

const scratch = useScratch();
const rules = scratch.file('hba.conf', 'local all airlock trust\nlocal all all scram-sha-256\n');
// The server runs as another user.
chmodSync(dirname(rules), 0o755);
chmodSync(rules, 0o644);
// With this much patience, only the command itself can end a login that it left open.
const postgres = usePostgres(`hba_file=${rules}`, 'authentication_timeout=600');
const backUp = (data, more = [], env = {}) =>
  airlock(['log', 'backup', '--data', data, '--out', scratch.folder(), ...more], { env });

it('names a missing password, and ends', async () => {
  const url = await postgres.database();
  await postgres.client('psql', url, '-c', "CREATE ROLE guarded LOGIN PASSWORD 'right'");
  const store = ['--store', url.replace('airlock@', 'guarded@')];
  const fault = async (env) => (await backUp(scratch.folder(), store, env)).stderr;
  expect(await fault({})).toContain('asks for a password; put it in the URL or in PGPASSWORD');
  expect(await fault({ PGPASSWORD: 'wrong' })).toContain('password authentication failed');
  expect(await fault({ PGPASSWORD: 'right' })).toContain('holds no log');
});

it('names a forgotten --store, and leaves no second store behind', async () => {
  const [data, url, out] = [scratch.folder(), await postgres.database(), scratch.folder()];
  await (await openDataFolder(data, url)).store.close();
  await expect(openDataFolder(data)).rejects.toThrow('in PostgreSQL, give --store');
  expect((await backUp(data)).stderr).toContain('in PostgreSQL, give --store');
  expect(existsSync(join(data, 'log'))).toBe(false);

  await airlock(['log', 'backup', '--data', data, '--store', url, '--out', out]);
  const { stdout } = await airlock(['log', 'restore', out, '--data', scratch.folder()]);
  expect(stdout).toContain('since --store named no database');
});

it("names a --store that is not this folder's", async () => {
  const data = scratch.folder();
  await (await openDataFolder(data)).store.close();
  await expect(openDataFolder(data, await postgres.database())).rejects.toThrow(
    'leave out --store',
  );
});
