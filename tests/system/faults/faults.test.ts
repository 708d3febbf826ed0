import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { killAll, until } from '../../../scripts/daemon.js';
import { runFaults } from '../../../scripts/fault/run.js';
import { startSite } from '../../../scripts/fault/site.js';
import { startWitness } from '../../../scripts/fault/witness.js';
import { usePostgres } from '../../support/postgres.js';
import { useScratch } from '../../support/scratch.js';
import { buildRelease } from '../support/released.js';

const postgres = usePostgres();
const scratch = useScratch();

it('loses and contradicts nothing through faults on PostgreSQL', async () => {
  const result = await runFaults({ store: 'postgres', kills: 12, seed: 'ci' });
  expect(Object.values(result.faults)).toEqual([12, 2, 2, 2]);
  expect(result.openTails).toBe(2);
  expect(result.checkpoints).toBeGreaterThan(10);
});

it('loses and contradicts nothing through kills and power cuts', async () => {
  const { done, ...result } = await runFaults({ store: 'lmdb', kills: 3, cuts: 10, seed: 'ci' });
  expect(Object.values(result.faults)).toEqual([3, 10, 1, 1, 1, 1, 1, 1, 1]);
  expect(result.openTails).toBe(1);
  expect(result.checkpoints).toBeGreaterThan(10);
  expect(done.inStart).toBeGreaterThan(0);
  expect(done.inFlush).toBeGreaterThan(0);
  expect(done.dropped + done.torn + done.scrambled).toBeGreaterThan(0);
});

it("loses nothing of the first release's folder, however its first start is cut short", async () => {
  const program = join(await buildRelease(scratch.folder()), 'dist/cli/main.js');
  const upgrade = { program, requests: 1500 };
  const result = await runFaults({ store: 'lmdb', kills: 0, cuts: 2, seed: 'ci', upgrade });
  expect(result.answered).toBeGreaterThan(1500);
});

it('reports a lost request if the disk ignores flushes, and keeps the folder', async () => {
  const plan = { store: 'lmdb', kills: 0, cuts: 1, seed: 'ci', ignoreFlushes: true };
  const error = await runFaults(plan).catch((thrown) => thrown);
  expect(error.message).toContain('an answered request is lost');
  rmSync(error.folder, { recursive: true });
});

it("makes one clean log of two relays, and the one that lives takes over the other's enclave", async () => {
  const site = await startSite(scratch.folder(), scratch.folder(), await postgres.database());
  const witness = startWitness(
    site.relays.map(
      ({ url }) =>
        () =>
          url,
    ),
  );
  try {
    await until('both answer', () => witness.answered.every((count) => count > 200));
    await site.relays[0].stop('SIGKILL');
    await site.admitted();
    const sofar = witness.answered[1];
    await until('the second goes on', () => witness.answered[1] > sofar + 200);
    await witness.stop();
    const { audit } = await witness.check(site.relays[1].url, site.trust);
    expect(audit).toMatchObject({ ok: true, enclaves: [{ tail: 'current' }, { tail: 'current' }] });
  } finally {
    killAll();
    await witness.stop();
    for (const cable of site.cables) cable.close();
  }
});
