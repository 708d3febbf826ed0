// Puts each answer's three entries under one checkpoint, and holds that against all that the client
// has seen. The answer's step usually does both. Whatever it lacks is fetched.

import type { Bundle } from '../../protocol/bundle.js';
import type { Checkpoint } from '../../protocol/checkpoint.js';
import type { LogSource } from '../../protocol/chunks.js';
import type { Random } from '../../protocol/crypto/index.js';
import { AirlockError, ServiceError } from '../../protocol/errors.js';
import { HEADERS } from '../../protocol/http.js';
import { FOLLOWER_TAG_BYTES, formatLogPosition } from '../../protocol/log-step.js';
import type { Entries } from '../../protocol/logged-parts.js';
import { type Accumulator, EMPTY_ACCUMULATOR } from '../../protocol/mmr/accumulator.js';
import { type Nodes, peakNodes } from '../../protocol/mmr/nodes.js';
import type { ReplyHeaders } from '../../protocol/remote/carrier.js';
import type { Anchor } from '../../verifier/logged.js';
import type { Trust } from '../../verifier/trust.js';
import { demandedQuorum } from '../../verifier/witnesses.js';
import { advance, carryBundle, forkBetween, requireExtension } from './follow.js';
import type { LogFollower } from './follower.js';
import { inclusionUnder, type Stepped, takeStep } from './step.js';
import { sharedTurns } from './turns.js';
import type { LogView } from './view.js';
import { fetchWitnessed } from './witnessed.js';

export interface LogMark {
  from: Accumulator;
  header: string;
}

export interface Anchors {
  /** For a request that is about to leave. */
  mark(): LogMark;
  /** For the answer to that request, which came with `headers`. */
  of(mark: LogMark, headers: ReplyHeaders): Anchor;
}

export interface AnchorOptions {
  log: LogSource;
  trust: Trust;
  view: LogView;
  random: Random;
  /** The caller's own, which must accept each proof too. */
  follower?: LogFollower | undefined;
  witnessWaitMs?: number | undefined;
}

export function logAnchors(options: AnchorOptions): Anchors {
  const { log, trust, view, random, follower, witnessWaitMs } = options;
  const waits = demandedQuorum(trust.witnesses) !== undefined;
  const keys = trust.logKeys;
  let tag: Uint8Array | undefined;
  let asking: Promise<unknown> = Promise.resolve();

  /** The head can move while the relay is asked, but only as far as the calls in hand take it. */
  async function settle(checkpoint: Checkpoint, nodes: Nodes): Promise<void> {
    for (;;) {
      const outcome = view.join(checkpoint, nodes);
      if (outcome === 'joined') return;
      const head = view.head() as Checkpoint;
      const [smaller, larger] =
        head.size > checkpoint.size ? [checkpoint, head] : [head, checkpoint];
      if (outcome === 'forked') throw await forkBetween(log, keys, smaller, larger);
      await requireExtension(log, keys, smaller, larger).catch(async (error: unknown) => {
        // A relay on the shorter side of a fork cannot answer, and its checkpoint shows why.
        if (error instanceof ServiceError) await advance(log, keys, larger);
        throw error;
      });
      if (smaller === checkpoint) return;
      for (const [index, value] of peakNodes(head)) nodes.set(index, value);
    }
  }

  /** Those who must ask take turns, since one's proof often settles the next. */
  async function hold(checkpoint: Checkpoint, nodes: Nodes): Promise<void> {
    if (view.join(checkpoint, nodes) === 'joined') return;
    const settled = asking.then(() => settle(checkpoint, nodes));
    asking = settled.catch(() => {});
    await settled;
  }

  const present = sharedTurns(async () => {
    const known = view.head();
    const offered = await advance(log, keys, known);
    await hold(offered, peakNodes(known ?? EMPTY_ACCUMULATOR));
    return offered;
  });

  /** A step from a fork fails like a garbled one. Only the log's own proofs can tell them apart. */
  function tryStep(
    mark: LogMark,
    headers: ReplyHeaders,
    bundle: Bundle,
    entries: Entries,
  ): Stepped | undefined {
    const header = headers.get(HEADERS.logStep);
    try {
      return header === null ? undefined : takeStep(header, mark.from, bundle, entries, keys);
    } catch (error) {
      if (error instanceof AirlockError) return undefined;
      throw error;
    }
  }

  async function underStep(
    stepped: Stepped,
    bundle: Bundle,
    entries: Entries,
  ): Promise<Bundle | undefined> {
    await hold(stepped.checkpoint, stepped.nodes);
    const inclusion = inclusionUnder(stepped, bundle, entries, view);
    return inclusion && { ...bundle, inclusion };
  }

  return {
    mark() {
      const from = view.head() ?? EMPTY_ACCUMULATOR;
      tag ??= random(FOLLOWER_TAG_BYTES);
      return { from, header: formatLogPosition(from.size, tag) };
    },
    of: (mark, headers) => ({
      async underCheckpoint(given, entries) {
        const stepped = tryStep(mark, headers, given, entries);
        const bundle =
          (stepped && (await underStep(stepped, given, entries))) ??
          (await carryBundle(log, keys, await present(), given));
        await follower?.carryForward(bundle);
        await view.save();
        return bundle;
      },
      witnessed: async (bundle) =>
        waits ? fetchWitnessed(log, trust, bundle, witnessWaitMs) : undefined,
    }),
  };
}
