// Which checkpoint a reader gets.
import type { TreeCheckpoint } from '../../protocol/tlog/checkpoint.js';
import type { NoteKey } from '../../protocol/tlog/keys.js';
import { meetsQuorum, type Quorum } from '../../protocol/tlog/quorum.js';
import { Collector, type CollectorOptions } from './collector.js';
import { cosignaturesOn, fullest } from './cosigned.js';
import type { Witness } from './witness.js';

/** Beyond one interval, the time that a round gets to end in while the relay drains. */
const DRAIN_GRACE_MS = 1000;

export interface Demand {
  /** The fewest entries. The log has that many. */
  size: bigint;
  /** By default, the relay's own. */
  quorum: Quorum | undefined;
  waitMs: number;
}

export interface Checkpoints {
  /** For a reader who names no quorum and no entry. Its size never falls. */
  latest(): Promise<TreeCheckpoint>;
  /** The newest that meets the demand, or after the wait the one that comes nearest. */
  covering(demand: Demand, gone: Promise<void>): Promise<TreeCheckpoint>;
  /** A reader is about to wait for the log's first `size` entries, and then for more. */
  hurry(size: bigint): void;
  /** Lets those who wait have one more round. */
  drain(): void;
  close(): Promise<void>;
}

export async function openCheckpoints(
  ownQuorum: Quorum,
  options: Omit<CollectorOptions, 'onChange'>,
): Promise<Checkpoints> {
  const { prover, witnesses, intervalMs } = options;
  const waiting = new Set<() => void>();
  let draining: NodeJS.Timeout | undefined;
  let stopped = false;
  let shown: TreeCheckpoint | undefined;

  function wake(): void {
    for (const check of waiting) check();
  }
  const collector = new Collector({ ...options, onChange: wake });
  await collector.start();

  const keysOf = (able: (witness: Witness) => boolean): NoteKey[] =>
    witnesses.filter(able).map(({ key }) => key);
  const meeting = (quorum: Quorum) => (checkpoint: TreeCheckpoint) =>
    meetsQuorum(quorum, cosignaturesOn(checkpoint));

  /** While the quorum is out of reach, the log is still seen to grow, with what cosignatures it has. */
  async function candidate(): Promise<TreeCheckpoint> {
    const working = keysOf(({ failing }) => !failing);
    const { cosigned, collecting } = collector;
    if (working.length === 0 || cosigned.length === 0) {
      const present = await prover.checkpoint();
      return cosigned.find(({ text }) => text === present.text) ?? present;
    }
    const settled = cosigned.filter(({ size }) => size !== collecting);
    const enough = meetsQuorum(ownQuorum, working) ? settled.find(meeting(ownQuorum)) : undefined;
    return enough ?? settled[0] ?? shown ?? (cosigned[0] as TreeCheckpoint);
  }

  function until(done: () => boolean, waitMs: number, gone: Promise<void>): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(end, waitMs);
      function end(): void {
        clearTimeout(timer);
        waiting.delete(check);
        resolve();
      }
      function check(): void {
        if (done()) end();
      }
      waiting.add(check);
      void gone.then(end);
    });
  }

  function stop(): void {
    clearTimeout(draining);
    stopped = true;
    wake();
  }

  return {
    async latest() {
      const next = await candidate();
      if (shown === undefined || next.size >= shown.size) shown = next;
      return shown;
    },
    async covering({ size, quorum = ownQuorum, waitMs }, gone) {
      const large = (): TreeCheckpoint[] => collector.cosigned.filter((one) => one.size >= size);
      const done = (): boolean =>
        stopped ||
        meetsQuorum(quorum, []) ||
        large().some(meeting(quorum)) ||
        !meetsQuorum(
          quorum,
          keysOf(({ alarm }) => !alarm),
        );
      if (waitMs > 0 && !done()) await until(done, waitMs, gone);
      return large().find(meeting(quorum)) ?? fullest(large()) ?? prover.checkpoint();
    },
    hurry: (size) => collector.hurry(size),
    drain() {
      draining = setTimeout(stop, intervalMs + DRAIN_GRACE_MS);
    },
    close() {
      stop();
      return collector.close();
    },
  };
}
