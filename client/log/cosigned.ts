// The cosigned checkpoint of a whole log, for a monitor or an audit.
import type { LogSource } from '../../protocol/chunks.js';
import { PolicyError } from '../../protocol/errors.js';
import { leafCount } from '../../protocol/mmr/indices.js';
import { TREE_CHECKPOINT_PATH } from '../../protocol/tlog/checkpoint.js';
import type { Trust } from '../../verifier/trust.js';
import { demandedQuorum, judgeCheckpoint, type Witnessing } from '../../verifier/witnesses.js';
import { areOneTree, compareTrees, noteBytes } from './both-trees.js';
import { LogConflictError } from './follow.js';
import type { LogState } from './state.js';
import { fetchTreeProof } from './witnessed.js';

export interface CosignedOptions {
  /** A quorum that is demanded must cover this many. */
  entries: bigint;
  waitMs?: number | undefined;
  /** An archive has one checkpoint, and cannot be asked for another. */
  archive?: boolean | undefined;
  /** The log has been seen to have such a checkpoint, so it may not withhold it now. */
  expected?: boolean | undefined;
}

/** Gives undefined if the log serves none and nothing says that it must. */
export async function fetchCosigned(
  log: LogSource,
  trust: Trust,
  { entries, waitMs, archive, expected }: CosignedOptions,
): Promise<Witnessing | undefined> {
  const demanded = demandedQuorum(trust.witnesses) !== undefined;
  const note =
    demanded && !archive
      ? (await fetchTreeProof(log, trust, { size: entries, waitMs })).checkpoint
      : await log.get(TREE_CHECKPOINT_PATH).catch((error: unknown) => {
          if (demanded || expected) throw error;
        });
  if (note === undefined) return undefined;
  const found = judgeCheckpoint(note, trust.logKeys, trust.witnesses);
  // Witnesses refuse a fork, so its relay can show only a checkpoint from before it.
  if (demanded && found.checkpoint.size < entries) {
    const message = `the witnesses have cosigned ${found.checkpoint.size} of the log's ${entries} entries`;
    throw new PolicyError('QUORUM_NOT_MET', message);
  }
  return found;
}

/** `state` has the MMR's new checkpoint. This brings the rest of it up to date. */
export async function followCosigned(
  log: LogSource,
  trust: Trust,
  state: LogState,
  waitMs?: number,
): Promise<{ state: LogState; found?: Witnessing }> {
  const { checkpoint, cosigned: known } = state;
  const entries = leafCount(checkpoint.size);
  const found = await fetchCosigned(log, trust, { entries, waitMs, expected: !!known });
  if (!found || !(known || trust.witnesses || found.cosigners.length > 0)) return { state };
  const offered = found.checkpoint;
  if (known && !(await areOneTree(log, known, offered))) {
    throw new LogConflictError(
      'LOG_FORKED',
      `the cosigned tree of ${offered.size} entries is not the one of ${known.size} that was seen before`,
      { known: noteBytes(known), offered: noteBytes(offered) },
    );
  }
  const compared = await compareTrees(log, checkpoint, offered, state.compared);
  // Cosignatures come after the entries, so a smaller checkpoint of the same tree is no rollback.
  const cosigned = known && known.size >= offered.size ? known : offered;
  return { state: { checkpoint, cosigned, compared }, found };
}
