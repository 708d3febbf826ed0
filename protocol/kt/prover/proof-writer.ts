// Answers a traversal's questions from the store, and collects the CombinedTreeProof.
import { toHex } from '../../bytes.js';
import { InputError } from '../../errors.js';
import type { CombinedTreeProof } from '../combined-proof.js';
import { proofSubtrees } from '../log-tree.js';
import { frontier } from '../search-tree.js';
import { MAX_ELEMENTS, type PrefixProof } from '../structures.js';
import type { AsyncSource } from '../traversal/source.js';
import type { Log, Snapshot } from './log.js';
import { provePrefixes } from './prefix-store.js';
import { entries, greatestVersionAt, logNodes, versions } from './tables.js';

/** Past this many ladders or timestamps, each owner gets one distinguished entry and no more. */
const OWNER_BUDGET = { ladders: 32, timestamps: 96 };

export interface ProofWriter extends AsyncSource {
  /** The versions that `ownedVersion` has given out for a label. */
  ownedVersions(label: Uint8Array): number[];
  finish(): Promise<CombinedTreeProof>;
}

function memoize<Args extends unknown[], T>(compute: (...args: Args) => T): (...args: Args) => T {
  const known = new Map<string, T>();
  return (...args) => {
    const name = args.join(' ');
    if (!known.has(name)) known.set(name, compute(...args));
    return known.get(name) as T;
  };
}

function checkRoom(count: number): void {
  if (count < MAX_ELEMENTS) return;
  throw new InputError('TOO_LARGE', 'the proof does not fit one response: monitor less at a time');
}

export function proofWriter(log: Log, { size, last, fullTreeHead }: Snapshot): ProofWriter {
  const { store } = log;
  const retained = new Set(frontier(last));
  const sent = new Map<number, number>();
  const searched = new Set<number>();
  const prefixProofs: PrefixProof[] = [];
  const owned = new Map<string, number[]>();
  let ladder: { position: number; vrfOutput: Uint8Array }[] = [];

  const ownedVersions = (label: Uint8Array) => owned.get(toHex(label)) ?? [];
  const entryAt = memoize((position: number) => entries.get(store, position));
  const locate = memoize(async (label: Uint8Array, version: number) => {
    const record = await versions.find(store, { label, version });
    return record ?? { position: Infinity, vrfOutput: log.vrfProof(label, version).vrfOutput };
  });

  return {
    ownedVersions,

    async timestamp(position) {
      const { timestamp } = await entryAt(position);
      if (!retained.has(position) && !sent.has(position)) {
        checkRoom(sent.size);
        sent.set(position, timestamp);
      }
      return timestamp;
    },

    async lookup(label, position, version) {
      const first = await locate(label, version);
      ladder.push({ position, vrfOutput: first.vrfOutput });
      return first.position <= position;
    },

    async endLadder() {
      const position = ladder[0]?.position;
      if (position === undefined) return;
      checkRoom(prefixProofs.length);
      prefixProofs.push(await provePrefixes(store, (await entryAt(position)).prefixRoot, ladder));
      searched.add(position);
      ladder = [];
    },

    async ownedVersion(label, position) {
      const given = ownedVersions(label);
      const { ladders, timestamps } = OWNER_BUDGET;
      const spent = prefixProofs.length >= ladders || sent.size >= timestamps;
      if (spent && given.length > 0) return undefined;
      const version = Math.max(0, await greatestVersionAt(store, label, position));
      owned.set(toHex(label), [...given, version]);
      return version;
    },

    async finish() {
      const unsearched = [...sent.keys()].filter((at) => !searched.has(at)).sort((a, b) => a - b);
      const audited = fullTreeHead.type === 'updated' ? fullTreeHead.auditorTreeHead : undefined;
      const subtrees = proofSubtrees({
        size,
        leaves: [...unsearched, ...searched],
        retainedSize: last,
        auditorSize: audited?.treeSize ?? 0,
      });
      return {
        timestamps: [...sent.values()],
        prefixProofs,
        prefixRoots: await Promise.all(
          unsearched.map(async (at) => (await entryAt(at)).prefixRoot),
        ),
        inclusion: await Promise.all(subtrees.map((subtree) => logNodes.get(store, subtree))),
      };
    },
  };
}
