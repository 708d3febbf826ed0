// The tree of RFC 6962 section 2.1, over the few fields of one receipt.
import { concat } from '../bytes.js';
import { sha256 } from '../crypto/index.js';

export function leafHash(leaf: Uint8Array): Uint8Array {
  return sha256(concat(Uint8Array.of(0), leaf));
}

function nodeHash(left: Uint8Array, right: Uint8Array): Uint8Array {
  return sha256(concat(Uint8Array.of(1), left, right));
}

/** The largest power of two below `size`. */
function split(size: number): number {
  let left = 1;
  while (left * 2 < size) left *= 2;
  return left;
}

export function merkleRoot(hashes: readonly Uint8Array[]): Uint8Array {
  const [first] = hashes;
  if (first === undefined) throw new RangeError('a tree needs a leaf');
  if (hashes.length === 1) return first;
  const k = split(hashes.length);
  return nodeHash(merkleRoot(hashes.slice(0, k)), merkleRoot(hashes.slice(k)));
}

/** The siblings from the leaf up to the root. */
export function auditPath(hashes: readonly Uint8Array[], index: number): Uint8Array[] {
  if (hashes.length === 1) return [];
  const k = split(hashes.length);
  const [left, right] = [hashes.slice(0, k), hashes.slice(k)];
  return index < k
    ? [...auditPath(left, index), merkleRoot(right)]
    : [...auditPath(right, index - k), merkleRoot(left)];
}

/** Gives undefined if the path has the wrong length for that place in a tree of that size. */
export function rootFromPath(
  hash: Uint8Array,
  index: number,
  size: number,
  path: readonly Uint8Array[],
): Uint8Array | undefined {
  const sibling = path.at(-1);
  if (index >= size) return undefined;
  if (size === 1 || sibling === undefined) return size === 1 && !sibling ? hash : undefined;
  const k = split(size);
  const below = path.slice(0, -1);
  if (index < k) {
    const left = rootFromPath(hash, index, k, below);
    return left && nodeHash(left, sibling);
  }
  const right = rootFromPath(hash, index - k, size - k, below);
  return right && nodeHash(sibling, right);
}
