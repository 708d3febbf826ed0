// Witnesses cosign the RFC 6962 tree, and receipts are for the MMR. A log could keep an honest one
// for them and another for a reader, so the reader builds both from the same entries.
import { equal, utf8 } from '../../protocol/bytes.js';
import type { Checkpoint } from '../../protocol/checkpoint.js';
import { CHUNK_ITEMS, chunkPath, decodeChunk, type LogSource } from '../../protocol/chunks.js';
import { VerificationError } from '../../protocol/errors.js';
import { appendLeaf, EMPTY_ACCUMULATOR, sameState } from '../../protocol/mmr/accumulator.js';
import type { TreeCheckpoint } from '../../protocol/tlog/checkpoint.js';
import { readTreeConsistency, treeConsistencyPath } from '../../protocol/tlog/messages.js';
import { formatNote } from '../../protocol/tlog/note.js';
import { type TreeHead, verifyTreeConsistency } from '../../protocol/tlog/proofs.js';
import {
  EMPTY_FRONTIER,
  extendFrontier,
  type Frontier,
  foldPeaks,
} from '../../protocol/tlog/tree.js';
import { holds, LogConflictError } from './follow.js';
import type { BothTrees } from './state.js';

const NO_ENTRIES: BothTrees = { mmr: EMPTY_ACCUMULATOR, tree: EMPTY_FRONTIER };

export function headOf({ size, peaks }: Frontier): TreeHead {
  return { size, root: foldPeaks(peaks) };
}

export function noteBytes(checkpoint: TreeCheckpoint): Uint8Array {
  return utf8(formatNote(checkpoint));
}

/** Whether the larger of two trees begins with the smaller. It asks the log for the proof. */
export async function areOneTree(log: LogSource, one: TreeHead, other: TreeHead): Promise<boolean> {
  if (one.size === other.size) return equal(one.root, other.root);
  const [smaller, larger] = one.size < other.size ? [one, other] : [other, one];
  const proof = readTreeConsistency(await log.get(treeConsistencyPath(smaller.size, larger.size)));
  return holds(() => {
    verifyTreeConsistency(smaller, larger, proof);
    return true;
  });
}

/** Throws unless the two checkpoints hold the same entries, as far as both go. */
export async function compareTrees(
  log: LogSource,
  checkpoint: Checkpoint,
  cosigned: TreeCheckpoint,
  earlier: BothTrees = NO_ENTRIES,
): Promise<BothTrees> {
  const { both, nearest } = await extendBoth(log, earlier, checkpoint.size, cosigned.size);
  const signed = sameState(both.mmr, checkpoint);
  if (signed && (await areOneTree(log, headOf(nearest), cosigned))) return both;
  // Nobody signed `earlier`, so it must not be what accuses the log.
  if (earlier !== NO_ENTRIES) return compareTrees(log, checkpoint, cosigned);
  if (!signed)
    throw new VerificationError('LOG_INCONSISTENT', "the log's nodes do not give the signed peaks");
  throw new LogConflictError(
    'LOG_FORKED',
    'the log holds other entries than the tree that is cosigned',
    { known: checkpoint.receipt, offered: noteBytes(cosigned) },
  );
}

/**
 * An MMR's leaves are the hashes of the entries, so its nodes are all that must be read. `nearest`
 * is the tree on the way whose size is closest to `entries`.
 */
async function extendBoth(
  log: LogSource,
  start: BothTrees,
  size: bigint,
  entries: bigint,
): Promise<{ both: BothTrees; nearest: Frontier }> {
  const full = BigInt(CHUNK_ITEMS.nodes);
  let { mmr, tree } = start;
  let nearest = tree;
  while (mmr.size < size) {
    const first = mmr.size - (mmr.size % full);
    const count = Number(size - first < full ? size - first : full);
    const chunk = { kind: 'nodes', first, count } as const;
    const nodes = decodeChunk(chunk, await log.get(chunkPath(chunk)));
    while (mmr.size < first + BigInt(count)) {
      const leaf = nodes[Number(mmr.size - first)] as Uint8Array;
      mmr = appendLeaf(mmr, leaf).accumulator;
      tree = extendFrontier(tree, leaf).frontier;
      if (tree.size <= entries) nearest = tree;
    }
  }
  return { both: { mmr, tree }, nearest };
}
