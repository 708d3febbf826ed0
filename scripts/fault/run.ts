// Injects faults into a site under load. The seed fixes their order and spacing, not their timing.
import { strict as assert } from 'node:assert';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type Daemon, killAll, readMetric, until } from '../daemon.js';
import { shuffled } from '../train/random.js';
import { type Disk, smallDisk } from './disk.js';
import { type Postgres, startPostgres } from './postgres.js';
import { type Site, startSite } from './site.js';
import { startWitness } from './witness.js';

export interface FaultPlan {
  store: 'lmdb' | 'postgres';
  /** How often a relay is killed. Each other fault comes a tenth as often, and at least once. */
  kills: number;
  seed: string;
  onFault?(done: number, total: number): void;
}

export interface FaultResult {
  faults: Record<string, number>;
  answered: number;
  entries: number;
  checkpoints: number;
  openTails: number;
}

type Faults = Record<string, (turn: number) => Promise<void>>;

const KILL = 'relay killed';
const KILL_ENCLAVE = 'enclave killed';

/** Throws if the log has lost, repeated or contradicted anything. */
export async function runFaults(plan: FaultPlan): Promise<FaultResult> {
  const folder = mkdtempSync(join(tmpdir(), 'airlock-fault-'));
  const disk = smallDisk(join(folder, 'disk'));
  let postgres: Postgres | undefined;
  let site: Site | undefined;
  try {
    if (plan.store === 'postgres') postgres = await startPostgres();
    site = await startSite(folder, join(folder, 'disk'), await postgres?.database());
    return await inject(plan, site, faultsOf(site, disk, postgres));
  } finally {
    killAll();
    for (const cable of site?.cables ?? []) cable.close();
    await postgres?.stop();
    disk.remove();
    rmSync(folder, { recursive: true, force: true });
  }
}

async function inject(plan: FaultPlan, site: Site, faults: Faults): Promise<FaultResult> {
  const times = (name: string): number => (name === KILL ? plan.kills : Math.ceil(plan.kills / 10));
  const steps = Object.entries(faults).flatMap(([name, fault]) =>
    Array.from({ length: times(name) }, (_, turn) => ({ fault, turn })),
  );
  const relay = (number: number): Daemon => site.relays[number] as Daemon;
  const witness = startWitness(site.relays.map((_, number) => () => relay(number).url));
  const answered = (): number => witness.answered.reduce((sum, count) => sum + count, 0);
  const serving = (more: number, from: number = answered()): Promise<void> =>
    until('requests are answered', () => {
      for (const daemon of [...site.relays, ...site.enclaves])
        assert.ok(daemon.alive(), `a daemon died of itself: ${daemon.errors()}`);
      return answered() >= from + more;
    });

  try {
    await until('each relay answers', () => witness.answered.every((count) => count > 0));
    for (const [done, { fault, turn }] of shuffled(steps, plan.seed).entries()) {
      await serving(20 + ((turn * 37) % 100));
      await fault(turn);
      plan.onFault?.(done + 1, steps.length);
    }
    await site.admitted();
    await serving(100);
  } finally {
    await witness.stop();
  }
  await site.admitted();
  await Promise.all(site.enclaves.map((enclave) => enclave.stop()));

  const { audit, checkpoints } = await witness.check(relay(0).url, site.trust);
  const openTails = audit.enclaves.filter(({ tail }) => tail !== 'closed').length;
  assert.equal(openTails, times(KILL_ENCLAVE), 'only a killed enclave leaves an open tail');
  const counts = Object.fromEntries(Object.keys(faults).map((name) => [name, times(name)]));
  return {
    faults: counts,
    answered: answered(),
    entries: Number(audit.entries),
    checkpoints,
    openTails,
  };
}

function faultsOf(site: Site, disk: Disk, postgres: Postgres | undefined): Faults {
  const faults: Faults = {
    async [KILL](turn) {
      const number = turn % site.relays.length;
      await site.relays[number]?.stop('SIGKILL');
      await site.startRelay(number);
    },
    async 'link cut'() {
      for (const cable of site.cables) cable.cut();
    },
    async [KILL_ENCLAVE](turn) {
      await site.admitted();
      await site.enclaves[turn % 2]?.stop('SIGKILL');
      await site.startEnclave(turn % 2);
      await site.admitted();
    },
  };
  if (postgres) return { ...faults, 'PostgreSQL crashed': postgres.restart };
  return {
    ...faults,
    async [`disk filled (${disk.kind})`]() {
      const { url, pid } = site.relays[0] as Daemon;
      const failures = (): Promise<number> => readMetric(url, 'airlock_log_commit_failures_total');
      const before = await failures();
      const makeRoom = disk.fill(pid, join(site.dataFolder(0), 'log/data.mdb'));
      await until('commits fail', async () => (await failures()) > before);
      makeRoom();
    },
  };
}
