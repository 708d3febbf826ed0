// Answers a traversal's questions from a CombinedTreeProof, which must hold exactly the answers.
import { equal } from '../../bytes.js';
import { VerificationError } from '../../errors.js';
import type { CombinedTreeProof } from '../combined-proof.js';
import { logLeafValue } from '../log-tree.js';
import { evaluatePrefixProof } from '../prefix-tree.js';
import { frontier } from '../search-tree.js';
import type { PrefixLeaf } from '../structures.js';
import type { Source } from '../traversal/source.js';
import type { View } from './state.js';

export interface ProofReader extends Omit<Source, 'ownedVersion'> {
  /** The value of each log leaf that the answers relied on. They are not yet authenticated. */
  finish(): Map<number, Uint8Array>;
}

/** Gives the search key and the commitment of a version. */
export type LeafOf = (label: Uint8Array, version: number) => PrefixLeaf;

const invalid = (problem: string) =>
  new VerificationError('KT_PROOF_INVALID', `the proof ${problem}`);

/** Stronger than the draft's checks along each path: all known timestamps are in order. */
function checkOrder(known: Map<number, number>, position: number, timestamp: number): void {
  for (const [other, itsTime] of known) {
    if (other < position ? itsTime <= timestamp : itsTime >= timestamp) continue;
    const [earlier, later] = [Math.min(other, position), Math.max(other, position)];
    const problem = `log entry ${later} has an earlier timestamp than entry ${earlier}`;
    throw new VerificationError('KT_TIME_REVERSED', problem);
  }
}

export function proofReader(proof: CombinedTreeProof, view: View, leafOf: LeafOf): ProofReader {
  const retained = frontier(view.size);
  const timestamps = new Map(retained.map((at, index) => [at, view.timestamps[index] as number]));
  const sent: number[] = [];
  const prefixRoots = new Map<number, Uint8Array>();
  let proofsRead = 0;
  let ladder: (PrefixLeaf & { position: number })[] = [];

  return {
    timestamp(position) {
      const known = timestamps.get(position);
      if (known !== undefined) return known;
      const timestamp = proof.timestamps[sent.length];
      if (timestamp === undefined) throw invalid('has too few timestamps');
      checkOrder(timestamps, position, timestamp);
      timestamps.set(position, timestamp);
      sent.push(position);
      return timestamp;
    },

    lookup(label, position, version) {
      const result = proof.prefixProofs[proofsRead]?.results[ladder.length];
      if (!result) throw invalid('has too few lookups');
      ladder.push({ ...leafOf(label, version), position });
      return result.type === 'inclusion';
    },

    endLadder() {
      const position = ladder[0]?.position;
      const prefixProof = proof.prefixProofs[proofsRead];
      if (position === undefined || !prefixProof) return;
      const { value } = evaluatePrefixProof(ladder, prefixProof);
      if (!equal(prefixRoots.get(position) ?? value, value)) {
        throw invalid(`gives log entry ${position} two different prefix trees`);
      }
      prefixRoots.set(position, value);
      proofsRead++;
      ladder = [];
    },

    finish() {
      if (sent.length < proof.timestamps.length) throw invalid('has too many timestamps');
      if (proofsRead < proof.prefixProofs.length) throw invalid('has too many prefix proofs');
      const unsearched = sent.filter((at) => !prefixRoots.has(at)).sort((a, b) => a - b);
      if (unsearched.length !== proof.prefixRoots.length) {
        throw invalid(
          `has ${proof.prefixRoots.length} prefix roots and needs ${unsearched.length}`,
        );
      }
      const given = unsearched.map((at, index) => [at, proof.prefixRoots[index]] as const);
      const leaves = new Map<number, Uint8Array>();
      for (const [at, root] of [...prefixRoots, ...given]) {
        leaves.set(at, logLeafValue(timestamps.get(at) as number, root as Uint8Array));
      }
      return leaves;
    },
  };
}
