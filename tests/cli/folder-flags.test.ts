import { join } from 'node:path';
import { Command } from 'commander';
import { afterEach, expect, it, vi } from 'vitest';
import { withStoreFlags } from '../../cli/options/folder.js';
import { useScratch } from '../support/scratch.js';

const scratch = useScratch();
const STORE = 'postgres://airlock@db/airlock';
const config = scratch.file('relay.json', JSON.stringify({ data: 'data', store: STORE, port: 1 }));
const data = join(config, '../data');
afterEach(() => vi.unstubAllEnvs());

async function flagsOf(...args) {
  const command = withStoreFlags(new Command().exitOverride()).action(() => {});
  return (await command.parseAsync(args, { from: 'user' })).opts();
}

it("takes the folder and the store from a relay's file, under variables and flags", async () => {
  expect(await flagsOf('--config', config)).toEqual({ config, data, store: STORE });
  expect(await flagsOf('--config', config, '--data=d')).toMatchObject({ data: 'd', store: STORE });
  vi.stubEnv('AIRLOCK_STORE', 'lmdb');
  expect(await flagsOf('--config', config)).toMatchObject({ data, store: 'lmdb' });
});

it('reads AIRLOCK_CONFIG only where no folder is named', async () => {
  vi.stubEnv('AIRLOCK_CONFIG', config);
  expect(await flagsOf()).toEqual({ data, store: STORE });
  expect(await flagsOf('--data=d')).toEqual({ data: 'd' });
});

it('says what is missing or wrong', async () => {
  await expect(flagsOf()).rejects.toThrow('give --data');
  await expect(flagsOf('--config', scratch.file('none.json', '{}'))).rejects.toThrow('give --data');
  const wrong = scratch.file('wrong.json', '{"data": []}');
  await expect(flagsOf('--config', wrong)).rejects.toMatchObject({ code: 'CONFIG_INVALID' });
});
