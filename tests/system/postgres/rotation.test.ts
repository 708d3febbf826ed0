import { copyFileSync, cpSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, it } from 'vitest';
import { auditLog, createClient } from '../../../client/index.js';
import { openDataFolder } from '../../../host/data/folder.js';
import { activateKey, announceKey } from '../../../host/data/log-keys.js';
import { parseWitnessPolicy } from '../../../protocol/tlog/policy.js';
import { usePostgres } from '../../support/postgres.js';
import { useClosing } from '../../support/relay.js';
import { useScratch } from '../../support/scratch.js';
import { testEnclave, testHardware, testRelay } from '../../support/stack.js';
import { policyText, testWitness } from '../../support/witness.js';

const [postgres, scratch, keep] = [usePostgres(), useScratch(), useClosing()];

it('rotates the key of relays on one database, one relay at a time', async () => {
  const [store, hardware, known] = [await postgres.database(), testHardware(), []];
  const witness = await keep(testWitness('one', { logKeys: known }));
  const witnesses = parseWitnessPolicy(policyText([witness]));
  const folders = [scratch.folder(), scratch.folder()];
  const enclaves = await Promise.all(folders.map(() => keep(testEnclave({ hardware }))));
  const relays = [];
  async function start(at) {
    const data = await openDataFolder(folders[at], store);
    const options = { data, witnesses, witnessIntervalMs: 15 };
    relays[at] = await keep(testRelay(folders[at], enclaves[at], options));
    await relays[at].firstAttempt;
  }
  await start(0);
  known.push(relays[0].checkpointKey);
  cpSync(folders[0], folders[1], { recursive: true });
  await start(1);

  await announceKey(folders[0]);
  const path = await activateKey(folders[0]);
  await relays[0].close();
  await start(0);
  const trust = { ...relays[0].clientTrust, witnesses: [witnesses] };
  const callAll = () =>
    Promise.all(relays.map(({ url }) => createClient({ url, trust }).classify('hello')));
  await callAll();

  await relays[1].close();
  await expect(start(1)).rejects.toThrow('log.2.key is missing');
  copyFileSync(path, join(folders[1], basename(path)));
  await start(1);
  await callAll();
  const onlyNew = { ...trust, logKeys: trust.logKeys.slice(1) };
  expect(await auditLog(relays[1].url, onlyNew)).toMatchObject({ ok: true });
});
