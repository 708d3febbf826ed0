// The prefix tree's hashing, and the part of a tree that a proof reveals.
import { concat, equal, isZero } from '../bytes.js';
import { sha256 } from '../crypto/index.js';
import { VerificationError } from '../errors.js';
import {
  HASH_LENGTH,
  type PrefixLeaf,
  PrefixNode,
  type PrefixProof,
  type PrefixSearchResult,
} from './structures.js';
import { encode } from './tls.js';

/** A node with as much of what lies beneath it as is known. */
export interface PartialTree extends PrefixNode {
  leaf?: PrefixLeaf;
  children?: [PartialTree, PartialTree];
}

const EMPTY_NODE: PartialTree = { type: 'empty', value: new Uint8Array(HASH_LENGTH) };

export function leafNode(leaf: PrefixLeaf): PartialTree {
  return { type: 'leaf', value: sha256(concat(leaf.vrfOutput, leaf.commitment)), leaf };
}

function parentNode(left: PartialTree, right: PartialTree): PartialTree {
  const value = sha256(concat(encode(PrefixNode, left), encode(PrefixNode, right)));
  return { type: 'parent', value, children: [left, right] };
}

/** The root is a parent however few leaves there are, so its value alone identifies it. */
export const EMPTY_TREE: PartialTree = parentNode(EMPTY_NODE, EMPTY_NODE);

export function bitAt(key: Uint8Array, depth: number): 0 | 1 {
  return (((key[depth >> 3] as number) >> (7 - (depth & 7))) & 1) as 0 | 1;
}

/** Sorts searches into those that go left at `depth` and those that go right. */
export function split<T extends { vrfOutput: Uint8Array }>(
  searches: readonly T[],
  depth: number,
): [T[], T[]] {
  const sides: [T[], T[]] = [[], []];
  for (const search of searches) sides[bitAt(search.vrfOutput, depth)].push(search);
  return sides;
}

const invalid = (problem: string) =>
  new VerificationError('KT_PROOF_INVALID', `a prefix tree proof ${problem}`);

function terminalNode(search: PrefixLeaf, result: PrefixSearchResult): PartialTree {
  if (result.depth === 0) throw invalid('ends at the root');
  if (result.type === 'nonInclusionParent') return EMPTY_NODE;
  if (result.type === 'inclusion') {
    if (isZero(search.commitment)) throw invalid('includes a version that has no commitment');
    return leafNode(search);
  }
  const other = result.leaf.vrfOutput;
  if (equal(other, search.vrfOutput)) throw invalid('denies the very leaf that it shows');
  for (let depth = 0; depth < result.depth; depth++) {
    if (bitAt(other, depth) !== bitAt(search.vrfOutput, depth)) {
      throw invalid('shows a leaf that is off its own path');
    }
  }
  return leafNode(result.leaf);
}

/**
 * Rebuilds the tree that `proof` describes; the caller authenticates its root value. A search's
 * commitment is read only where the result is an inclusion.
 */
export function evaluatePrefixProof(
  searches: readonly PrefixLeaf[],
  proof: PrefixProof,
): PartialTree {
  if (proof.results.length !== searches.length) {
    throw invalid(`has ${proof.results.length} results for ${searches.length} lookups`);
  }
  const ends = searches.map((search, index) => {
    const result = proof.results[index] as PrefixSearchResult;
    return { vrfOutput: search.vrfOutput, depth: result.depth, node: terminalNode(search, result) };
  });
  let used = 0;
  const visit = (here: typeof ends, depth: number): PartialTree => {
    if (here.length === 0) return checkElement(proof.elements[used++]);
    const end = here.find((each) => each.depth === depth);
    if (!end) {
      const [left, right] = split(here, depth);
      return parentNode(visit(left, depth + 1), visit(right, depth + 1));
    }
    if (here.some((each) => each.depth !== depth || !equal(each.node.value, end.node.value))) {
      throw invalid('has results that contradict each other');
    }
    return end.node;
  };
  const tree = visit(ends, 0);
  if (used < proof.elements.length) throw invalid('has too many elements');
  if (tree.type !== 'parent') throw invalid('has a root that is not a parent');
  return tree;
}

function checkElement(element: PrefixNode | undefined): PrefixNode {
  if (!element) throw invalid('has too few elements');
  if (element.type === 'empty' && !isZero(element.value)) throw invalid('has a bad empty node');
  return element;
}

/** Adds leaves with new and distinct keys to a tree in which their search paths are known. */
export function insertLeaves(
  tree: PartialTree,
  leaves: readonly PrefixLeaf[],
  depth: number = 0,
): PartialTree {
  if (leaves.length === 0) return tree;
  const all = tree.leaf ? [tree.leaf, ...leaves] : leaves;
  if (tree.type === 'empty' && all.length === 1) return leafNode(all[0] as PrefixLeaf);
  if (depth === 8 * HASH_LENGTH) throw invalid('adds one search key twice');
  const [left, right] = tree.children ?? [EMPTY_NODE, EMPTY_NODE];
  const [toLeft, toRight] = split(all, depth);
  return parentNode(insertLeaves(left, toLeft, depth + 1), insertLeaves(right, toRight, depth + 1));
}

/** Removes leaves that the tree shows. A leaf left without a sibling moves up. */
export function removeLeaves(
  tree: PartialTree,
  leaves: readonly PrefixLeaf[],
  depth: number = 0,
): PartialTree {
  if (leaves.length === 0) return tree;
  if (!tree.children) return EMPTY_NODE;
  const [fromLeft, fromRight] = split(leaves, depth);
  const left = removeLeaves(tree.children[0], fromLeft, depth + 1);
  const right = removeLeaves(tree.children[1], fromRight, depth + 1);
  const only = left.type === 'empty' ? right : right.type === 'empty' ? left : undefined;
  return depth > 0 && only && only.type !== 'parent' ? only : parentNode(left, right);
}
