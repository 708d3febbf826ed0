// The log tree's hashing and its batch proofs, which combine inclusion and consistency.
import { concat, equal } from '../bytes.js';
import { sha256 } from '../crypto/index.js';
import { VerificationError } from '../errors.js';
import { largestPowerOfTwo } from './search-tree.js';
import { encode, uint64 } from './tls.js';

/** The leaves from `start` up to, and not including, `start + size`. */
export interface Subtree {
  start: number;
  size: number;
}

export interface SubtreeHead extends Subtree {
  value: Uint8Array;
}

/** What a user keeps of a log tree: its size, and the heads of its full subtrees. */
export interface RetainedTree {
  size: number;
  fullSubtrees: Uint8Array[];
}

export function logLeafValue(timestamp: number, prefixRoot: Uint8Array): Uint8Array {
  return sha256(concat(encode(uint64, timestamp), prefixRoot));
}

function parent(left: SubtreeHead, right: SubtreeHead): SubtreeHead {
  const content = ({ size, value }: SubtreeHead) => [Uint8Array.of(size === 1 ? 0 : 1), value];
  const value = sha256(concat(...content(left), ...content(right)));
  return { start: left.start, size: left.size + right.size, value };
}

export function fullSubtrees(size: number): Subtree[] {
  const subtrees: Subtree[] = [];
  for (let start = 0; start < size; start += largestPowerOfTwo(size - start)) {
    subtrees.push({ start, size: largestPowerOfTwo(size - start) });
  }
  return subtrees;
}

function headsOf(tree: RetainedTree): SubtreeHead[] {
  return fullSubtrees(tree.size).map((subtree, index) => ({
    ...subtree,
    value: tree.fullSubtrees[index] as Uint8Array,
  }));
}

export function logRoot(tree: RetainedTree): Uint8Array {
  return headsOf(tree).reduceRight((right, left) => parent(left, right)).value;
}

/** Adds a leaf. `completed` holds the leaf and each balanced subtree that now ends in it. */
export function appendLeaf(
  tree: RetainedTree,
  value: Uint8Array,
): { tree: RetainedTree; completed: SubtreeHead[] } {
  const heads = headsOf(tree);
  let head: SubtreeHead = { start: tree.size, size: 1, value };
  const completed = [head];
  while (heads.at(-1)?.size === head.size) {
    head = parent(heads.pop() as SubtreeHead, head);
    completed.push(head);
  }
  const fullSubtrees = [...heads, head].map((each) => each.value);
  return { tree: { size: tree.size + 1, fullSubtrees }, completed };
}

/** What one batch proof covers. A size of 0 stands for "none". */
export interface Batch {
  size: number;
  leaves: readonly number[];
  retainedSize: number;
  auditorSize: number;
}

const nameOf = ({ start, size }: Subtree): string => `${start}+${size}`;

const halves = ({ start, size }: Subtree): [Subtree, Subtree] => [
  { start, size: size / 2 },
  { start: start + size / 2, size: size / 2 },
];

/** Whether the user computes this subtree's head from its children. */
function isOpened(batch: Batch, { start, size }: Subtree): boolean {
  const end = start + size;
  const holdsLeaf = size > 1 && batch.leaves.some((leaf) => start <= leaf && leaf < end);
  const cuts = [batch.retainedSize, batch.auditorSize];
  return holdsLeaf || cuts.some((cut) => start < cut && cut < end);
}

/** The balanced subtrees whose heads make up the `InclusionProof`, from left to right. */
export function proofSubtrees(batch: Batch): Subtree[] {
  const leaves = batch.leaves.map((start) => ({ start, size: 1 }));
  const known = new Set([...fullSubtrees(batch.retainedSize), ...leaves].map(nameOf));
  const visit = (subtree: Subtree): Subtree[] => {
    if (isOpened(batch, subtree)) return halves(subtree).flatMap(visit);
    return known.has(nameOf(subtree)) ? [] : [subtree];
  };
  return fullSubtrees(batch.size).flatMap(visit);
}

/**
 * Computes the trees that a proof implies: the new one, and the auditor's. They are only
 * candidates until a signature over their roots has been verified.
 */
export function evaluateBatch(
  batch: Omit<Batch, 'leaves' | 'retainedSize'>,
  leaves: ReadonlyMap<number, Uint8Array>,
  retained: RetainedTree,
  elements: readonly Uint8Array[],
): { tree: RetainedTree; auditorTree: RetainedTree } {
  const whole = { ...batch, leaves: [...leaves.keys()], retainedSize: retained.size };
  const given = proofSubtrees(whole);
  if (given.length !== elements.length) {
    const problem = `the log tree proof has ${elements.length} elements and needs ${given.length}`;
    throw new VerificationError('KT_PROOF_INVALID', problem);
  }
  const values = new Map(headsOf(retained).map((head) => [nameOf(head), head.value]));
  const learn = (subtree: Subtree, value: Uint8Array): void => {
    // A head that the proof recomputes must be the one that the user retained.
    if (!equal(values.get(nameOf(subtree)) ?? value, value)) {
      throw new VerificationError('KT_INCONSISTENT', 'the log has changed entries seen earlier');
    }
    values.set(nameOf(subtree), value);
  };
  const valueAt = (subtree: Subtree) => values.get(nameOf(subtree)) as Uint8Array;
  const visit = (subtree: Subtree): SubtreeHead => {
    if (isOpened(whole, subtree)) {
      const [left, right] = halves(subtree);
      learn(subtree, parent(visit(left), visit(right)).value);
    }
    return { ...subtree, value: valueAt(subtree) };
  };
  for (const [index, subtree] of given.entries()) learn(subtree, elements[index] as Uint8Array);
  for (const [start, value] of leaves) learn({ start, size: 1 }, value);
  for (const subtree of fullSubtrees(batch.size)) visit(subtree);
  const treeOf = (size: number) => ({ size, fullSubtrees: fullSubtrees(size).map(valueAt) });
  return { tree: treeOf(batch.size), auditorTree: treeOf(batch.auditorSize) };
}
