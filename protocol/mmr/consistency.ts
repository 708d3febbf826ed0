import { equal } from '../bytes.js';
import { InputError, VerificationError } from '../errors.js';
import { type Accumulator, type NodeReader, requireCompleteSize } from './accumulator.js';
import { includedRoot, type Node } from './inclusion.js';
import { consistencyPaths, isCompleteSize, peakIndices } from './indices.js';

export interface ConsistencyProof {
  size1: bigint;
  size2: bigint;
  /** From each peak of `size1` to its peak in `size2`. */
  paths: Uint8Array[][];
  /** The peaks of `size2` that no path reaches. */
  rightPeaks: Uint8Array[];
}

/**
 * Proves that the MMR of `size2` nodes extends that of `size1`.
 * @example
 * ```js
 * import { proveConsistency } from 'airlock-tee/mmr';
 * const proof = await proveConsistency(read, trusted.size, latest.size);
 * ```
 */
export async function proveConsistency(
  read: NodeReader,
  size1: bigint,
  size2: bigint,
): Promise<ConsistencyProof> {
  requireCompleteSize(size1);
  requireCompleteSize(size2);
  if (size1 > size2) throw new InputError('BAD_REQUEST', `size ${size1} comes after size ${size2}`);
  const indices = consistencyPaths(size1, size2);
  const paths = await Promise.all(indices.paths.map(read));
  return { size1, size2, paths, rightPeaks: await read(indices.rightPeaks) };
}

/**
 * The accumulator that `proof` derives from the trusted one. It extends `from` by construction;
 * only a signature over it shows that it is the log's.
 * @example
 * ```js
 * import { applyConsistencyProof } from 'airlock-tee/mmr';
 * const { size, peaks } = applyConsistencyProof(trusted, proof);
 * ```
 */
export function applyConsistencyProof(from: Accumulator, proof: ConsistencyProof): Accumulator {
  checkShape(from, proof);
  const roots: Node[] = [];
  for (const [slot, index] of peakIndices(from.size).entries()) {
    const root = includedRoot(
      { index, value: from.peaks[slot] as Uint8Array },
      proof.paths[slot] ?? [],
    );
    const last = roots.at(-1);
    if (last?.index !== root.index) roots.push(root);
    else if (!equal(last.value, root.value)) {
      throw new VerificationError('LOG_INCONSISTENT', `two paths disagree on node ${root.index}`);
    }
  }
  return { size: proof.size2, peaks: [...roots.map(({ value }) => value), ...proof.rightPeaks] };
}

/** The two sizes fix the number of paths, their lengths and the number of right peaks. */
function checkShape(
  from: Accumulator,
  { size1, size2, paths, rightPeaks }: ConsistencyProof,
): void {
  if (!isCompleteSize(size1) || !isCompleteSize(size2)) {
    throw new VerificationError(
      'PROOF_MALFORMED',
      `${size1} or ${size2} is not the size of an MMR`,
    );
  }
  if (size1 !== from.size) {
    throw new VerificationError(
      'LOG_INCONSISTENT',
      `the proof starts at size ${size1}, not ${from.size}`,
    );
  }
  if (size2 < size1) {
    throw new VerificationError(
      'LOG_INCONSISTENT',
      `the log shrank from ${size1} to ${size2} nodes`,
    );
  }
  const expected = consistencyPaths(size1, size2);
  if (from.peaks.length !== expected.paths.length) {
    throw new InputError(
      'USAGE',
      `an accumulator of size ${size1} has ${expected.paths.length} peaks`,
    );
  }
  const fits =
    paths.length === expected.paths.length &&
    paths.every((path, slot) => path.length === expected.paths[slot]?.length) &&
    rightPeaks.length === expected.rightPeaks.length;
  if (!fits) {
    throw new VerificationError(
      'PROOF_MALFORMED',
      `the proof does not fit sizes ${size1} and ${size2}`,
    );
  }
}
