// Index arithmetic for a Merkle Mountain Range in post-order. A size counts nodes, not leaves.

/** Positions are hashed as 64 bits. */
export const MAX_SIZE = (1n << 64n) - 1n;

function bitLength(value: bigint): number {
  return value > 0xffff_ffffn ? 32 + bitLength(value >> 32n) : 32 - Math.clz32(Number(value));
}

/** The zero-based height of node `index`. */
export function indexHeight(index: bigint): number {
  let position = index + 1n;
  // All ones marks the root of a leftmost tree; otherwise drop the tree to the left.
  while (position >= 0x4000_0000n) {
    if ((position & (position + 1n)) === 0n) return bitLength(position) - 1;
    position -= (1n << BigInt(bitLength(position) - 1)) - 1n;
  }
  // The same in small integers, which are ten times as quick.
  let small = Number(position);
  while ((small & (small + 1)) !== 0) small -= (1 << (31 - Math.clz32(small))) - 1;
  return 31 - Math.clz32(small);
}

/**
 * A size is complete when no two peaks wait to be merged: the next node is a leaf.
 * @example
 * ```js
 * import { isCompleteSize } from 'airlock-tee/mmr';
 * [1n, 2n, 3n].map(isCompleteSize); // => [true, false, true]
 * ```
 */
export function isCompleteSize(size: bigint): boolean {
  return size >= 0n && size <= MAX_SIZE && indexHeight(size) === 0;
}

/**
 * The indices of the peaks of a complete MMR, tallest first.
 * @example
 * ```js
 * import { peakIndices } from 'airlock-tee/mmr';
 * peakIndices(11n); // => [6n, 9n, 10n]
 * ```
 */
export function peakIndices(size: bigint): bigint[] {
  const peaks: bigint[] = [];
  for (let covered = 0n; covered < size; ) {
    covered += (1n << BigInt(bitLength(size - covered + 1n) - 1)) - 1n;
    peaks.push(covered - 1n);
  }
  return peaks;
}

/**
 * How many leaves a complete MMR has.
 * @example
 * ```js
 * import { leafCount } from 'airlock-tee/mmr';
 * leafCount(11n); // => 7n
 * ```
 */
export function leafCount(size: bigint): bigint {
  return (size + BigInt(peakIndices(size).length)) / 2n;
}

/**
 * The node index of the zero-based `leaf`, which is also the size of an MMR of `leaf` leaves.
 * @example
 * ```js
 * import { leafIndex } from 'airlock-tee/mmr';
 * [0n, 1n, 2n, 3n].map(leafIndex); // => [0n, 1n, 3n, 4n]
 * ```
 */
export function leafIndex(leaf: bigint): bigint {
  return 2n * leaf - BigInt(leaf.toString(2).replaceAll('0', '').length);
}

export interface Step {
  sibling: bigint;
  parent: bigint;
}

/** The sibling and the parent of the node at `index`, whose height is `height`. */
export function stepUp(index: bigint, height: number): Step {
  const offset = 2n << BigInt(height);
  return indexHeight(index + 1n) > height
    ? { sibling: index - offset + 1n, parent: index + 1n }
    : { sibling: index + offset - 1n, parent: index + offset };
}

// The proofs of one commit are all for one size.
let last = { size: 0n, peaks: peakIndices(0n) };

/** The draft's `inclusion_proof_path`: the siblings from `index` up to its peak, and that peak. */
export function inclusionPath(index: bigint, size: bigint): { path: bigint[]; peak: bigint } {
  if (size !== last.size) last = { size, peaks: peakIndices(size) };
  const { peaks } = last;
  const slot = peaks.findIndex((peak) => peak >= index);
  const peak = peaks[slot] ?? index;
  // From the top down, where a node's place follows from the size of its subtree alone.
  const path: bigint[] = [];
  for (let node = peak, below = peak - (peaks[slot - 1] ?? -1n); node !== index; ) {
    below >>= 1n;
    const right = node - 1n;
    const left = right - below;
    path.push(index <= left ? right : left);
    node = index <= left ? left : right;
  }
  return { path: path.reverse(), peak };
}

/** The nodes that prove that the MMR of `size2` extends the MMR of `size1`. */
export function consistencyPaths(
  size1: bigint,
  size2: bigint,
): { paths: bigint[][]; rightPeaks: bigint[] } {
  const climbs = peakIndices(size1).map((peak) => inclusionPath(peak, size2));
  // The draft drops one new peak for each path, which is too many where paths merge.
  const reached = new Set(climbs.map(({ peak }) => peak));
  return {
    paths: climbs.map(({ path }) => path),
    rightPeaks: peakIndices(size2).slice(reached.size),
  };
}
