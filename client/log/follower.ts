import type { Bundle } from '../../protocol/bundle.js';
import type { Checkpoint } from '../../protocol/checkpoint.js';
import type { LogSource } from '../../protocol/chunks.js';
import { requireRelayKeys, type TrustInput } from '../../verifier/trust.js';
import { followCosigned } from './cosigned.js';
import { advance, carryBundle } from './follow.js';
import { logSource } from './source.js';
import { parseLogState, serializeLogState } from './state.js';
import { sharedTurns } from './turns.js';

export interface FollowerOptions {
  url: string | URL | LogSource;
  trust: TrustInput;
  /** What `state()` gave in an earlier run. */
  state?: string | undefined;
  /** How long `update` waits for the witnesses that `trust` demands. */
  witnessWaitMs?: number | undefined;
}

/** Keeps a checkpoint, and moves it only along a consistency proof. */
export interface LogFollower {
  /**
   * Gives the present checkpoint. On a fork or a rollback it throws, and keeps the old one. If the
   * trust names witnesses, it follows their checkpoint too.
   */
  update(): Promise<Checkpoint>;
  /** Updates, and gives the bundle with its inclusion receipts carried forward to the checkpoint. */
  carryForward(bundle: Bundle): Promise<Bundle>;
  /** The checkpoint as text to store, if there is one. */
  state(): string | undefined;
}

/**
 * Follows a relay's log, so that a fork or a rollback shows.
 * @example
 * ```js
 * import { createLogFollower } from 'airlock-tee';
 * const follower = createLogFollower({ url: 'http://127.0.0.1:8080', trust });
 * const { size } = await follower.update();
 * const state = follower.state(); // Store it, and pass it as `state` in the next run.
 * ```
 */
export function createLogFollower(options: FollowerOptions): LogFollower {
  const { url, trust: given, state, witnessWaitMs } = options;
  const trust = requireRelayKeys(given);
  const log = logSource(url);
  let known = state === undefined ? undefined : parseLogState(state, trust);
  let running: Promise<unknown> = Promise.resolve();

  // One fetch at a time, or a slow answer would pass for a rollback.
  function turns(cosigned: boolean): () => Promise<Checkpoint> {
    const move = async (): Promise<Checkpoint> => {
      const seen = { ...known, checkpoint: await advance(log, trust.logKeys, known?.checkpoint) };
      known = cosigned ? (await followCosigned(log, trust, seen, witnessWaitMs)).state : seen;
      return seen.checkpoint;
    };
    return sharedTurns(() => {
      const moved = running.then(move);
      running = moved.catch(() => {});
      return moved;
    });
  }
  const present = turns(false);

  return {
    update: turns(!!(trust.witnesses ?? known?.cosigned)),
    carryForward: async (bundle) => carryBundle(log, trust.logKeys, await present(), bundle),
    state: () => known && serializeLogState(known),
  };
}
