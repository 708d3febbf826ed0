// What can be done to a site. Each fault leaves it running.
import { statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Daemon, readMetric, until } from '../daemon.js';
import type { Dice } from './dice.js';
import type { Blow, Machine } from './machine.js';
import type { Postgres } from './postgres.js';
import { type Orders, ROOM } from './recorder.js';
import type { Site } from './site.js';
import type { Witness } from './witness.js';

export type Faults = Record<string, (turn: number) => Promise<void>>;

export const KILL = 'relay killed';
export const CUT = 'power cut';
export const KILL_ENCLAVE = 'enclave killed';

/** Time for a relay that has just started to reach its enclaves, and log what they held. */
const RECONNECT_MS = 150;
/** A store may have made room ahead. After so many answers, even that is refused. */
const ANSWERS_WHILE_FULL = 200;
/** How long to wait for the store to touch a file that it seldom writes. */
const ANSWERS_UNTIL_SELDOM = 3000;

export function enclaveFaults(site: Site): Faults {
  return {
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
}

export function postgresFaults(site: Site, postgres: Postgres): Faults {
  return {
    async [KILL](turn) {
      const number = turn % site.relays.length;
      await site.relays[number]?.stop('SIGKILL');
      await site.startRelay(number);
    },
    'PostgreSQL crashed': postgres.restart,
  };
}

export function diskFaults(site: Site, machine: Machine, witness: Witness, dice: Dice): Faults {
  const relay = (): Daemon => site.relays[0] as Daemon;
  const { recorder } = machine;
  const moment = (within: number): Orders =>
    dice(3) === 0 ? { dieAfterChange: 1 + dice(2 * within) } : { dieInFlush: 1 + dice(within) };
  const strike = (blow: Blow): Promise<void> =>
    machine.strike(relay(), blow, dice(4) === 0 ? undefined : moment(6));

  async function restart(): Promise<void> {
    await site.startRelay(0);
    await witness.sample(relay().url, dice);
  }

  /** With no enclave the relay has nothing to append, so no flush comes by chance before the cut. */
  async function readThenCut(): Promise<void> {
    for (const cable of site.cables) cable.plugged = false;
    await restart();
    await machine.strike(relay(), 'cut');
    for (const cable of site.cables) cable.plugged = true;
    await restart();
  }

  return {
    [KILL]: () => strike('kill').then(restart),
    [CUT]: () => strike('cut').then(restart),
    async 'killed in a flush, read, then cut'() {
      await machine.strike(relay(), 'kill', { dieInFlush: 1 + dice(4) });
      await readThenCut();
    },
    async 'recovery interrupted'() {
      await strike(machine.anyBlow());
      do {
        const started = await machine.tryStart(site.relayArgs(0), moment(6));
        if (started)
          await sleep(RECONNECT_MS).then(() => machine.strike(started, machine.anyBlow()));
      } while (dice(2) === 0);
      await restart();
    },
    /** Left to chance, almost every fault would meet the one file that each answer flushes. */
    async 'quiet file struck'(turn) {
      const spared = statSync(machine.disk.busiest(), { throwIfNoEntry: false })?.ino ?? 0;
      const harms = [
        { dieInFlush: 1 },
        { dieInFlush: 2 },
        { dieAfterChange: 1 + dice(4) },
        { failFlush: 1 },
      ];
      recorder.order({ spared, ...harms[turn % harms.length] });
      const limit = witness.total() + ANSWERS_UNTIL_SELDOM;
      const struck = (): boolean =>
        !relay().alive() || (turn % harms.length === 3 && recorder.read('failFlush') === 0);
      await until('another file is written', () => struck() || witness.total() > limit);
      if (struck()) machine.counts.inQuietFile++;
      if (relay().alive()) await sleep(RECONNECT_MS);
      await machine.strike(relay(), machine.anyBlow());
      await restart();
    },
    async 'flush failed'(turn) {
      recorder.order({ failFlush: 1 + dice(4) });
      await until('a flush fails', () => recorder.read('failFlush') === 0);
      // The disk now refuses all writes. Every other time it recovers before the relay is killed.
      if (turn % 2 === 1) recorder.order({ room: ROOM.plenty });
      await sleep(RECONNECT_MS);
      await machine.strike(relay(), 'kill');
      await readThenCut();
    },
    async 'disk filled'(turn) {
      const failures = (): Promise<number> =>
        readMetric(relay().url, 'airlock_log_commit_failures_total');
      const [before, answered] = [await failures(), witness.total()];
      await until('commits fail', async () => {
        const spare = witness.total() < answered + ANSWERS_WHILE_FULL;
        recorder.order({ room: spare ? ROOM.noGrowth : ROOM.noWrites });
        return (await failures()) > before;
      });
      recorder.order({ room: ROOM.plenty });
      if (turn % 2 === 1) await strike('cut').then(restart);
    },
  };
}
