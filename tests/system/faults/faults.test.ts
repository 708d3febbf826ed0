import { expect, it } from 'vitest';
import { killAll, until } from '../../../scripts/daemon.js';
import { runFaults } from '../../../scripts/fault/run.js';
import { startSite } from '../../../scripts/fault/site.js';
import { startWitness } from '../../../scripts/fault/witness.js';
import { usePostgres } from '../../support/postgres.js';
import { useScratch } from '../../support/scratch.js';

const postgres = usePostgres();
const scratch = useScratch();

it.each(['lmdb', 'postgres'])(
  'loses and contradicts nothing through faults on %s',
  async (store) => {
    const result = await runFaults({ store, kills: 12, seed: 'ci' });
    expect(Object.values(result.faults)).toEqual([12, 2, 2, 2]);
    expect(result.openTails).toBe(2);
    expect(result.checkpoints).toBeGreaterThan(10);
  },
);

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
