// Paths in an RFC 6962 tree that is held whole, as that of one receipt's few fields is.
import { merkleRoot, split } from '../tlog/tree.js';

/** The siblings from the leaf up to the root. */
export function auditPath(hashes: readonly Uint8Array[], index: number): Uint8Array[] {
  if (hashes.length === 1) return [];
  const k = Number(split(BigInt(hashes.length)));
  const [left, right] = [hashes.slice(0, k), hashes.slice(k)];
  return index < k
    ? [...auditPath(left, index), merkleRoot(right)]
    : [...auditPath(right, index - k), merkleRoot(left)];
}
