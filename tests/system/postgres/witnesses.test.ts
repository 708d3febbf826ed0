import { cpSync } from 'node:fs';
import { expect, it } from 'vitest';
import { openDataFolder } from '../../../host/data/folder.js';
import { base64url } from '../../../protocol/bytes.js';
import { sha256 } from '../../../protocol/crypto/index.js';
import { parseWitnessPolicy } from '../../../protocol/tlog/policy.js';
import { expectTreeOfEntries, provenCheckpoint } from '../../support/cosigned.js';
import { usePostgres } from '../../support/postgres.js';
import { post, until, useClosing } from '../../support/relay.js';
import { useScratch } from '../../support/scratch.js';
import { testEnclave, testHardware, testRelay } from '../../support/stack.js';
import { policyText, testWitness } from '../../support/witness.js';

const [postgres, scratch, keep] = [usePostgres(), useScratch(), useClosing()];

it('has relays on one database cosigned together, with no false alarm', async () => {
  const [store, hardware] = [await postgres.database(), testHardware()];
  const cosigners = [await keep(testWitness('a')), await keep(testWitness('b'))];
  const witnesses = parseWitnessPolicy(policyText(cosigners));
  const folders = [scratch.folder(), scratch.folder()];
  async function start(folder, options = {}) {
    const enclave = await keep(testEnclave({ hardware }));
    const data = await openDataFolder(folder, store);
    const relay = await keep(
      testRelay(folder, enclave, { data, witnesses, witnessIntervalMs: 10, ...options }),
    );
    await relay.firstAttempt;
    return relay;
  }
  const relays = [await start(folders[0])];
  cpSync(folders[0], folders[1], { recursive: true });
  relays.push(await start(folders[1]));

  async function caller(at) {
    for (let turn = 0; turn < 20; turn++) {
      const { headers } = await post(relays[at].url);
      const entries = [sha256(base64url.decode(headers.get('Air-Receipt')))];
      const found = await provenCheckpoint(relays[1 - at], { entries, waitMs: 30_000 }, cosigners);
      expect(found.by).toEqual(['a', 'b']);
    }
  }
  await Promise.all([0, 0, 1, 1].map(caller));
  for (const relay of relays) await expectTreeOfEntries(relay);
  const faults = () =>
    relays[0].events
      .concat(relays[1].events)
      .filter(({ event }) => /_alarm|cosigning_failed/.test(event));
  expect(faults()).toEqual([]);

  await relays[1].close();
  const formerLogOrigin = relays[0].checkpointKey.name;
  await start(folders[1], { logOrigin: 'other.test', formerLogOrigin });
  await until(() => faults().length > 0);
  expect(faults()[0].message).toContain("another relay has changed the log's origin");
});
