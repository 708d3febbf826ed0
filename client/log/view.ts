// What a client knows of the log: its largest checkpoint, and some nodes that are proven to be in it.

import type { Checkpoint } from '../../protocol/checkpoint.js';
import { peakIndices } from '../../protocol/mmr/indices.js';
import { disagreement, type Nodes, peakNodes } from '../../protocol/mmr/nodes.js';
import type { Trust } from '../../verifier/trust.js';
import { parseLogState, serializeLogState } from './state.js';
import { sharedTurns } from './turns.js';

const KEPT_NODES = 4096;
/** Nodes go in batches, since a walk over a Map also passes the places of those deleted. */
const SPARE_NODES = 512;

/** Where a client keeps its checkpoint of the log from one run to the next. */
export interface LogMemory {
  /** What `save` was given last, or a follower's state. */
  state?: string | undefined;
  /** If it throws, the answer is withheld. */
  save(state: string): void | Promise<void>;
}

export interface LogView {
  head(): Checkpoint | undefined;
  node(index: bigint): Uint8Array | undefined;
  /**
   * Takes a verified checkpoint, with nodes that are proven to be in it. If they show that it and
   * the head are of one log, the larger is the head from then on.
   */
  join(checkpoint: Checkpoint, nodes: Nodes): 'joined' | 'forked' | 'unproven';
  /** Resolves once the present head is stored. */
  save(): Promise<void>;
}

export function openLogView(trust: Trust, memory?: LogMemory): LogView {
  const stored = memory?.state === undefined ? undefined : parseLogState(memory.state, trust);
  let head = stored?.checkpoint;
  let saved = head;
  const known: Nodes = head ? peakNodes(head) : new Map();

  function keep(nodes: Nodes): void {
    // The latest to be used are the last to go.
    for (const [index, value] of nodes) {
      known.delete(index);
      known.set(index, value);
    }
    if (known.size <= KEPT_NODES + SPARE_NODES) return;
    for (const index of known.keys()) {
      if (known.size <= KEPT_NODES) break;
      known.delete(index);
    }
  }

  const save = sharedTurns(async () => {
    const latest = head;
    if (latest && latest !== saved)
      await memory?.save(serializeLogState({ ...stored, checkpoint: latest }));
    saved = latest;
  });

  return {
    head: () => head,
    node: (index) => known.get(index),
    join(checkpoint, nodes) {
      const offered = new Map(nodes);
      for (const [index, value] of peakNodes(checkpoint)) offered.set(index, value);
      if (disagreement(offered, known) !== undefined) return 'forked';
      if (head) {
        const [smaller, larger] =
          head.size < checkpoint.size ? [head, offered] : [checkpoint, known];
        if (!peakIndices(smaller.size).every((index) => larger.has(index))) return 'unproven';
      }
      if (!head || head.size < checkpoint.size) head = checkpoint;
      keep(offered);
      // `disagreement` must always find the head's peaks.
      keep(peakNodes(head));
      return 'joined';
    },
    save: () => (memory ? save() : Promise.resolve()),
  };
}
