// Inclusion and consistency proofs (RFC 6962, sections 2.1.1 and 2.1.2). The sizes alone decide
// which nodes a proof holds, so prover and verifier walk one list of them.
import { equal } from '../bytes.js';
import { InputError, VerificationError } from '../errors.js';
import {
  foldPeaks,
  hashChildren,
  hashLeaf,
  type SubtreeReader,
  split,
  subtreesOf,
} from './tree.js';

export interface TreeHead {
  readonly size: bigint;
  readonly root: Uint8Array;
}

export interface TreePath {
  /** The entry's number, from 0. */
  readonly index: bigint;
  readonly path: readonly Uint8Array[];
}

/** The node over the leaves from `start` up to `end`. */
interface Span {
  start: bigint;
  end: bigint;
}

/** Walks from the root towards leaf `index` until `done`. Gives the siblings from there upwards. */
function descend(
  index: bigint,
  size: bigint,
  done: (node: Span) => boolean,
): { node: Span; siblings: Span[] } {
  const siblings: Span[] = [];
  let node = { start: 0n, end: size };
  while (!done(node)) {
    const middle = node.start + split(node.end - node.start);
    const [left, right] = [
      { start: node.start, end: middle },
      { start: middle, end: node.end },
    ];
    siblings.unshift(index < middle ? right : left);
    node = index < middle ? left : right;
  }
  return { node, siblings };
}

function inclusionSpans(index: bigint, size: bigint): Span[] {
  return descend(index, size, ({ start, end }) => end - start === 1n).siblings;
}

/** The first is the old tree's last peak. A proof leaves it out where it is the old root. */
function consistencySpans(from: bigint, to: bigint): [Span, ...Span[]] {
  const { node, siblings } = descend(from - 1n, to, ({ end }) => end === from);
  return [node, ...siblings];
}

async function readSpans(read: SubtreeReader, spans: readonly Span[]): Promise<Uint8Array[]> {
  const parts = spans.map(({ start, end }) => subtreesOf(start, end));
  const hashes = await read(parts.flat());
  return parts.map(({ length }) => foldPeaks(hashes.splice(0, length)));
}

export async function proveTreeInclusion(
  read: SubtreeReader,
  index: bigint,
  size: bigint,
): Promise<TreePath> {
  if (index < 0n || index >= size)
    throw new InputError('BAD_REQUEST', `a tree of ${size} entries has no entry ${index}`);
  return { index, path: await readSpans(read, inclusionSpans(index, size)) };
}

export async function proveTreeConsistency(
  read: SubtreeReader,
  from: bigint,
  to: bigint,
): Promise<Uint8Array[]> {
  if (from < 0n || from > to)
    throw new InputError('BAD_REQUEST', `a tree of ${to} entries cannot extend one of ${from}`);
  if (from === 0n || from === to) return [];
  const spans = consistencySpans(from, to);
  return readSpans(read, spans[0].start === 0n ? spans.slice(1) : spans);
}

/** Gives undefined if the path has the wrong length for that place in a tree of that size. */
export function rootFromPath(
  leafHash: Uint8Array,
  { index, path }: TreePath,
  size: bigint,
): Uint8Array | undefined {
  if (index < 0n || index >= size) return undefined;
  const spans = inclusionSpans(index, size);
  if (!fits(path, spans)) return undefined;
  return path.reduce(
    (hash, sibling, at) =>
      (spans[at] as Span).start < index ? hashChildren(sibling, hash) : hashChildren(hash, sibling),
    leafHash,
  );
}

/** Throws unless the entry with this SHA-256 is at `proof.index` in the tree of `head`. */
export function verifyTreeInclusion(entryHash: Uint8Array, proof: TreePath, head: TreeHead): void {
  const root = rootFromPath(hashLeaf(entryHash), proof, head.size);
  if (root && equal(root, head.root)) return;
  const message = `the path of entry ${proof.index} does not lead to the root of ${head.size} entries`;
  throw new VerificationError('NOT_IN_LOG', message);
}

/** Throws unless the tree of `later` begins with that of `earlier`. */
export function verifyTreeConsistency(
  earlier: TreeHead,
  later: TreeHead,
  proof: readonly Uint8Array[],
): void {
  if (isConsistent(earlier, later, proof)) return;
  const message = `nothing proves that the tree of ${later.size} entries extends that of ${earlier.size}`;
  throw new VerificationError('LOG_INCONSISTENT', message);
}

function isConsistent(earlier: TreeHead, later: TreeHead, proof: readonly Uint8Array[]): boolean {
  if (earlier.size < 0n || earlier.size > later.size) return false;
  if (earlier.size === 0n && !equal(earlier.root, foldPeaks([]))) return false;
  if (earlier.size === later.size) return proof.length === 0 && equal(earlier.root, later.root);
  if (earlier.size === 0n) return proof.length === 0;

  const spans = consistencySpans(earlier.size, later.size);
  const hashes = spans[0].start === 0n ? [earlier.root, ...proof] : proof;
  if (!fits(hashes, spans)) return false;
  let [oldRoot, newRoot] = [hashes[0], hashes[0]] as [Uint8Array, Uint8Array];
  for (let at = 1; at < spans.length; at++) {
    const hash = hashes[at] as Uint8Array;
    const isOld = (spans[at] as Span).start < earlier.size;
    if (isOld) oldRoot = hashChildren(hash, oldRoot);
    newRoot = isOld ? hashChildren(hash, newRoot) : hashChildren(newRoot, hash);
  }
  return equal(oldRoot, earlier.root) && equal(newRoot, later.root);
}

function fits(hashes: readonly Uint8Array[], spans: readonly Span[]): boolean {
  return hashes.length === spans.length && hashes.every(({ length }) => length === 32);
}
