// Injects faults into a site under load. The seed fixes their order and their dice, not their timing.
import { strict as assert } from 'node:assert';
import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf } from '../../protocol/errors.js';
import { type Daemon, killAll, until } from '../daemon.js';
import { shuffled } from '../train/random.js';
import { seededDice } from './dice.js';
import {
  CUT,
  diskFaults,
  enclaveFaults,
  type Faults,
  KILL,
  KILL_ENCLAVE,
  postgresFaults,
} from './faults.js';
import { Machine } from './machine.js';
import { startPostgres } from './postgres.js';
import { type Launch, type Site, startSite } from './site.js';
import { startWitness, type Witness } from './witness.js';

export interface FaultPlan {
  store: 'lmdb' | 'postgres';
  /** How often a relay is killed. Each other fault comes a tenth as often, and at least once. */
  kills: number;
  /** How often the power is cut, if the log is in the relay's folder. */
  cuts: number;
  seed: string;
  /** The program of an earlier release, and how many requests it answers before ours takes over. */
  upgrade?: { program: string; requests: number } | undefined;
  /** To show that a run can fail. */
  ignoreFlushes?: boolean | undefined;
  onFault?(done: number, total: number, sofar: Counts): void;
}

type Counts = Record<string, number>;

export interface FaultResult {
  faults: Counts;
  /** What was really done to a relay with a disk, in all those faults together. */
  done: Counts;
  answered: number;
  entries: number;
  checkpoints: number;
  openTails: number;
}

interface Stage {
  site: Site;
  witness: Witness;
  faults: Faults;
  done(): Counts;
}

type Defer = (undo: () => unknown) => void;

/** Throws if the log has lost, repeated or contradicted anything, and then keeps its folder. */
export async function runFaults(plan: FaultPlan): Promise<FaultResult> {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'airlock-fault-')));
  const deferred: (() => unknown)[] = [];
  const setUp = plan.store === 'postgres' ? onPostgres : onDisk;
  try {
    const result = await inject(plan, await setUp(plan, folder, (undo) => deferred.unshift(undo)));
    deferred.push(() => rmSync(folder, { recursive: true, force: true }));
    return result;
  } catch (cause) {
    throw Object.assign(new Error(`${messageOf(cause)}\nKept ${folder}`, { cause }), { folder });
  } finally {
    killAll();
    for (const undo of deferred) await undo();
  }
}

function load(site: Site, defer: Defer): Witness {
  const witness = startWitness(
    site.relays.map(
      (_, number) => () => (site.relays[number]?.alive() ? site.url(number) : undefined),
    ),
  );
  defer(witness.stop);
  for (const cable of site.cables) defer(cable.close);
  return witness;
}

async function onPostgres(_: FaultPlan, folder: string, defer: Defer): Promise<Stage> {
  const postgres = await startPostgres();
  defer(postgres.stop);
  const site = await startSite(folder, folder, await postgres.database());
  const faults = { ...postgresFaults(site, postgres), ...enclaveFaults(site) };
  return { site, witness: load(site, defer), faults, done: () => ({}) };
}

async function onDisk(plan: FaultPlan, folder: string, defer: Defer): Promise<Stage> {
  const { upgrade } = plan;
  const dice = seededDice(plan.seed);
  const machine = new Machine(folder, join(folder, 'relay0'), dice);
  let starts = 0;
  // The start that makes the folder, or migrates it, is interrupted all along its way.
  const launch: Launch = async (args) => {
    const start = starts++;
    if (upgrade && start === 0) return machine.start(args, upgrade.program);
    if (start === (upgrade ? 1 : 0)) await machine.hinderStarts(args);
    return machine.start(args);
  };
  const site = await startSite(folder, folder, undefined, launch);
  const witness = load(site, defer);
  if (upgrade) {
    await serving(site, witness, upgrade.requests);
    await machine.strike(site.relays[0] as Daemon, machine.anyBlow());
    await site.startRelay(0);
    await witness.sample(site.url(0), dice);
  }
  machine.disk.ignoresFlushes = plan.ignoreFlushes ?? false;
  return {
    site,
    witness,
    faults: { ...diskFaults(site, machine, witness, dice), ...enclaveFaults(site) },
    done: () => ({ ...machine.counts, ...machine.disk.counts }),
  };
}

function serving(site: Site, witness: Witness, more: number): Promise<void> {
  const goal = witness.total() + more;
  return until('requests are answered', () => {
    for (const daemon of [...site.relays, ...site.enclaves])
      assert.ok(daemon.alive(), `a daemon died of itself: ${daemon.errors()}`);
    return witness.total() >= goal;
  });
}

async function inject(
  plan: FaultPlan,
  { site, witness, faults, done }: Stage,
): Promise<FaultResult> {
  const often: Counts = { [KILL]: plan.kills, [CUT]: plan.cuts };
  const times = (name: string): number => often[name] ?? Math.ceil(plan.kills / 10);
  const steps = Object.entries(faults).flatMap(([name, fault]) =>
    Array.from({ length: times(name) }, (_, turn) => ({ name, fault, turn })),
  );

  await until('each relay answers', () => witness.answered.every((count) => count > 0));
  for (const [index, { name, fault, turn }] of shuffled(steps, plan.seed).entries()) {
    witness.lighten((name === KILL || name === CUT) && turn % 3 === 2);
    await serving(site, witness, 5 + ((turn * 37) % 30));
    await fault(turn).catch((cause: unknown) => {
      throw new Error(`fault ${index + 1} (${name}): ${messageOf(cause)}`, { cause });
    });
    plan.onFault?.(index + 1, steps.length, { answered: witness.total(), ...done() });
  }
  witness.lighten(false);
  await site.admitted();
  await serving(site, witness, 100);
  await witness.stop();
  await site.admitted();
  await Promise.all(site.enclaves.map((enclave) => enclave.stop()));

  const { audit, checkpoints } = await witness.check(site.url(0), site.trust);
  const openTails = audit.enclaves.filter(({ tail }) => tail !== 'closed').length;
  assert.equal(openTails, times(KILL_ENCLAVE), 'only a killed enclave leaves an open tail');
  return {
    faults: Object.fromEntries(Object.keys(faults).map((name) => [name, times(name)])),
    done: done(),
    answered: witness.total(),
    entries: Number(audit.entries),
    checkpoints,
    openTails,
  };
}
