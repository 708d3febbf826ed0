import { chmodSync, copyFileSync, existsSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { openDataFolder } from '../../../host/data/folder.js';
import { rejectionOf } from '../../support/errors.js';
import { useScratch } from '../../support/scratch.js';

const scratch = useScratch();
const SECRETS = ['log.key', 'acta.key', 'admin.token'];
const reopen = async (folder) => (await openDataFolder(folder)).store.close();
const used = async (folder = scratch.folder()) => reopen(folder).then(() => folder);

it('makes its secrets private, and makes them so again after a careless copy', async () => {
  const folder = await used();
  const modes = () => SECRETS.map((name) => statSync(join(folder, name)).mode & 0o777);
  expect(modes()).toEqual([0o600, 0o600, 0o600]);
  for (const name of SECRETS) chmodSync(join(folder, name), 0o644);
  await reopen(folder);
  expect(modes()).toEqual([0o600, 0o600, 0o600]);
});

it.each(['log.key', 'acta.key', 'log'])('refuses a folder that has lost its %s', async (name) => {
  const folder = await used();
  rmSync(join(folder, name), { recursive: true });
  expect(await rejectionOf(reopen(folder))).toBe('KEY_INVALID');
  expect(await rejectionOf(reopen(folder))).toBe('KEY_INVALID');
  expect(existsSync(join(folder, name))).toBe(false);
});

it("refuses another log's key, a key that is none, and a short token", async () => {
  const [folder, other] = [await used(), await used()];
  copyFileSync(join(other, 'log.key'), join(folder, 'log.key'));
  await expect(reopen(folder)).rejects.toThrow('not the key that this log is signed with');
  writeFileSync(join(folder, 'log.key'), 'junk');
  await expect(reopen(folder)).rejects.toThrow('not a usable private key');
  writeFileSync(join(other, 'admin.token'), '\n');
  await expect(reopen(other)).rejects.toThrow('must hold one token');
});
