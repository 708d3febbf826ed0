// The Merkle tree of RFC 6962, section 2.1. Unlike an MMR's, its size counts leaves.
import { concat, EMPTY } from '../bytes.js';
import { sha256 } from '../crypto/index.js';

/** The complete subtree over the `index`th run of 2^`height` leaves. */
export interface Subtree {
  readonly height: number;
  readonly index: bigint;
}

/** Gives the hashes of `subtrees`, in the same order. */
export type SubtreeReader = (subtrees: readonly Subtree[]) => Promise<Uint8Array[]>;

/** All that is needed to extend a tree: the hashes of its complete subtrees, tallest first. */
export interface Frontier {
  readonly size: bigint;
  readonly peaks: readonly Uint8Array[];
}

export const EMPTY_FRONTIER: Frontier = { size: 0n, peaks: [] };

// Inputs of the usual length are put together in place, since to allocate costs as much as to hash.
const [leafInput, interiorInput] = [new Uint8Array(1 + 32), new Uint8Array(1 + 64).fill(1)];

/** In the log's tree, `leaf` is the SHA-256 of an entry. */
export function hashLeaf(leaf: Uint8Array): Uint8Array {
  if (leaf.length !== 32) return sha256(concat(Uint8Array.of(0), leaf));
  leafInput.set(leaf, 1);
  return sha256(leafInput);
}

export function hashChildren(left: Uint8Array, right: Uint8Array): Uint8Array {
  if (left.length !== 32 || right.length !== 32)
    return sha256(concat(Uint8Array.of(1), left, right));
  interiorInput.set(left, 1);
  interiorInput.set(right, 33);
  return sha256(interiorInput);
}

/** The largest power of two below `size`, which is at least 2. */
export function split(size: bigint): bigint {
  return 1n << BigInt((size - 1n).toString(2).length - 1);
}

/** The root over a list of leaf hashes, or over one of complete subtrees of one height. */
export function merkleRoot(hashes: readonly Uint8Array[]): Uint8Array {
  if (hashes.length <= 1) return hashes[0] ?? sha256(EMPTY);
  const k = Number(split(BigInt(hashes.length)));
  return hashChildren(merkleRoot(hashes.slice(0, k)), merkleRoot(hashes.slice(k)));
}

/** `completed[h]` is the hash of the subtree of height h that ends with the new leaf. */
export function extendFrontier(
  before: Frontier,
  leaf: Uint8Array,
): { frontier: Frontier; completed: Uint8Array[] } {
  const peaks = before.peaks.slice();
  let top = hashLeaf(leaf);
  const completed = [top];
  for (let carry = before.size; carry & 1n; carry >>= 1n) {
    const left = peaks.pop();
    if (left === undefined) throw new RangeError('the frontier lacks a peak for its size');
    top = hashChildren(left, top);
    completed.push(top);
  }
  peaks.push(top);
  return { frontier: { size: before.size + 1n, peaks }, completed };
}

/** The root over complete subtrees that are given tallest first. */
export function foldPeaks(peaks: readonly Uint8Array[]): Uint8Array {
  if (peaks.length === 0) return sha256(EMPTY);
  return peaks.reduceRight((right, left) => hashChildren(left, right));
}

/** The complete subtrees of a node that spans the leaves from `start` up to `end`, tallest first. */
export function subtreesOf(start: bigint, end: bigint): Subtree[] {
  const subtrees: Subtree[] = [];
  for (let at = start; at < end; ) {
    const height = (end - at).toString(2).length - 1;
    subtrees.push({ height, index: at >> BigInt(height) });
    at += 1n << BigInt(height);
  }
  return subtrees;
}

/** The root that the tree had at `size` leaves. */
export async function readRoot(read: SubtreeReader, size: bigint): Promise<Uint8Array> {
  return foldPeaks(await read(subtreesOf(0n, size)));
}
