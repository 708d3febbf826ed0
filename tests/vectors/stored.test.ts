// What an earlier release stored must open whole. These files are never made again.
import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { restore } from '../../host/backup/restore.js';
import { verifyBundle } from '../../verifier/bundle.js';
import { useScratch } from '../support/scratch.js';
import { expectWholeLog, stored, storedData, storedTrust } from '../support/stored.js';

const scratch = useScratch();

it.each(['nitro', 'tdx', 'confidential-space'])(
  'verifies the %s bundle, today and in 50 years',
  async (name) => {
    for (const now of [Date.now(), Date.UTC(2077, 0)]) {
      const report = await verifyBundle(
        readFileSync(stored(`bundle-${name}.json`)),
        storedTrust(),
        { now },
      );
      expect(report).toMatchObject({ ok: true, simulated: true });
    }
  },
);

it.each([1, 2])('opens the data folder of format %i', (version) =>
  expectWholeLog(storedData(scratch.folder(), version), undefined, version),
);

it('restores the backup', async () => {
  const data = scratch.folder();
  await restore(stored('backup'), { data }, () => {});
  await expectWholeLog(data);
});
