import { concat, equal, view } from '../bytes.js';
import { sha256 } from '../crypto/index.js';
import { InputError, VerificationError } from '../errors.js';
import { indexHeight, isCompleteSize, MAX_SIZE, peakIndices } from './indices.js';

/** The state of an MMR: its size in nodes and the values of its peaks, tallest first. */
export interface Accumulator {
  readonly size: bigint;
  readonly peaks: readonly Uint8Array[];
}

/** Gives the values of the nodes at `indices`, in the same order. */
export type NodeReader = (indices: readonly bigint[]) => Promise<Uint8Array[]>;

export const EMPTY_ACCUMULATOR: Accumulator = { size: 0n, peaks: [] };

const INTERIOR_PREIMAGE_BYTES = 8 + 32 + 32;
const preimage = new Uint8Array(INTERIOR_PREIMAGE_BYTES);
const position = view(preimage);

/** The draft's `hash_pospair64`, for the node at `index`. */
export function interiorHash(index: bigint, left: Uint8Array, right: Uint8Array): Uint8Array {
  if (left.length !== 32 || right.length !== 32)
    throw new InputError('USAGE', 'a node has 32 bytes');
  position.setBigUint64(0, index + 1n);
  preimage.set(left, 8);
  preimage.set(right, 40);
  return sha256(preimage);
}

/**
 * The leaf that stands for an entry. Leaves have no domain tag, so an entry as long as an interior
 * node's input could pose as one.
 * @example
 * ```js
 * import { leafHash } from 'airlock-tee/mmr';
 * const leaf = leafHash(new TextEncoder().encode('an entry'));
 * ```
 */
export function leafHash(entry: Uint8Array): Uint8Array {
  if (entry.length === INTERIOR_PREIMAGE_BYTES) {
    const message = `a log entry may not have ${INTERIOR_PREIMAGE_BYTES} bytes, like an interior node`;
    throw new VerificationError('ENTRY_MALFORMED', message);
  }
  return sha256(entry);
}

/**
 * The draft's `add_leaf_hash`. `nodes` are the values to store from index `before.size` on.
 * @example
 * ```js
 * import { appendLeaf, EMPTY_ACCUMULATOR, leafHash } from 'airlock-tee/mmr';
 * const { accumulator, nodes } = appendLeaf(EMPTY_ACCUMULATOR, leafHash(entry));
 * accumulator.size; // => 1n
 * ```
 */
export function appendLeaf(
  before: Accumulator,
  leaf: Uint8Array,
): { accumulator: Accumulator; nodes: Uint8Array[] } {
  if (before.size >= MAX_SIZE) throw new InputError('TOO_LARGE', 'the MMR is full');
  const peaks = before.peaks.slice();
  const nodes = [leaf];
  let top = leaf;
  let size = before.size + 1n;
  while (indexHeight(size) > 0) {
    const left = peaks.pop();
    if (left === undefined)
      throw new InputError('USAGE', 'the accumulator lacks a peak for its size');
    top = interiorHash(size++, left, top);
    nodes.push(top);
  }
  peaks.push(top);
  return { accumulator: { size, peaks }, nodes };
}

/**
 * The state that the MMR had at `size` nodes.
 * @example
 * ```js
 * import { readAccumulator } from 'airlock-tee/mmr';
 * const read = async (indices) => indices.map((index) => nodes[Number(index)]);
 * const { peaks } = await readAccumulator(read, BigInt(nodes.length));
 * ```
 */
export async function readAccumulator(read: NodeReader, size: bigint): Promise<Accumulator> {
  requireCompleteSize(size);
  return { size, peaks: await read(peakIndices(size)) };
}

export function requireCompleteSize(size: bigint): void {
  if (!isCompleteSize(size)) {
    throw new InputError(
      'BAD_REQUEST',
      `no MMR has ${size} nodes (a size counts nodes, not entries)`,
    );
  }
}

export function sameState(a: Accumulator, b: Accumulator): boolean {
  return a.size === b.size && equal(concat(...a.peaks), concat(...b.peaks));
}
