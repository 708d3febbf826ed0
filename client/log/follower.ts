import * as v from 'valibot';
import { encodeAttestationEntry } from '../../protocol/attestation.js';
import type { Bundle } from '../../protocol/bundle.js';
import { type Checkpoint, checkpointToJson, verifyCheckpoint } from '../../protocol/checkpoint.js';
import type { LogSource } from '../../protocol/chunks.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { canonicalJson, parseJson } from '../../protocol/json.js';
import { base64Bytes, conform } from '../../protocol/schema.js';
import { requireRelayKeys, type Trust, type TrustInput } from '../../verifier/trust.js';
import { advance, carryForward } from './follow.js';
import { logSource } from './source.js';

const STATE = { format: 'airlock-log-state', version: 1 } as const;

const stateSchema = v.object({
  format: v.literal(STATE.format),
  version: v.literal(STATE.version, 'upgrade Airlock to read this version'),
  receipt: base64Bytes(),
});

export interface FollowerOptions {
  url: string | URL | LogSource;
  trust: TrustInput;
  /** What `state()` gave in an earlier run. */
  state?: string | undefined;
}

/** Keeps a checkpoint, and moves it only along a consistency proof. */
export interface LogFollower {
  /** Gives the present checkpoint. On a fork or a rollback it throws, and keeps the old one. */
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
export function createLogFollower({ url, trust: given, state }: FollowerOptions): LogFollower {
  const trust = requireRelayKeys(given);
  const log = logSource(url);
  let known = state === undefined ? undefined : parseLogState(state, trust);
  let running: Promise<unknown> = Promise.resolve();
  let next: Promise<Checkpoint> | undefined;

  // One fetch at a time, or a slow answer would pass for a rollback. Callers who wait share the next.
  function update(): Promise<Checkpoint> {
    next ??= running.then(async () => {
      next = undefined;
      known = await advance(log, trust.logKeys, known);
      return known;
    });
    running = next.catch(() => {});
    return next;
  }

  return {
    update,
    async carryForward(bundle) {
      const checkpoint = await update();
      const carry = (entry: Uint8Array, receipt: Uint8Array): Promise<Uint8Array> =>
        carryForward(log, trust.logKeys, checkpoint, { entry, receipt });
      const [attestation, receipt, envelope] = await Promise.all([
        carry(encodeAttestationEntry(bundle), bundle.inclusion.attestation),
        carry(bundle.receipt, bundle.inclusion.receipt),
        carry(canonicalJson(bundle.envelope), bundle.inclusion.envelope),
      ]);
      return { ...bundle, inclusion: { attestation, receipt, envelope } };
    },
    state: () => known && `${JSON.stringify({ ...STATE, ...checkpointToJson(known) }, null, 2)}\n`,
  };
}

/** A state that cannot be read is an error: to start afresh would forgive any fork. */
export function parseLogState(state: string, trust: Trust): Checkpoint {
  try {
    return verifyCheckpoint(conform(stateSchema, parseJson(state)).receipt, trust.logKeys);
  } catch (cause) {
    const message = `the saved state is damaged, or is of another log: ${messageOf(cause)}`;
    throw new InputError('STATE_INVALID', message, { cause });
  }
}
