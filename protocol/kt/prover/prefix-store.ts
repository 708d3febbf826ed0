// The stored prefix tree: loading search paths, proving them, and saving what changed.
import { equal } from '../../bytes.js';
import { bitAt, EMPTY_TREE, insertLeaves, type PartialTree, split } from '../prefix-tree.js';
import type { PrefixLeaf, PrefixNode, PrefixProof, PrefixSearchResult } from '../structures.js';
import type { KeyValueReader, KeyValueTransaction } from './storage.js';
import { prefixLeaves, prefixParents } from './tables.js';

type Searches = readonly { vrfOutput: Uint8Array }[];

async function load(
  reader: KeyValueReader,
  node: PrefixNode,
  searches: Searches,
  depth: number,
): Promise<PartialTree> {
  if (searches.length === 0 || node.type === 'empty') return node;
  if (node.type === 'leaf') return { ...node, leaf: await prefixLeaves.get(reader, node.value) };
  if (equal(node.value, EMPTY_TREE.value)) return EMPTY_TREE;
  const { left, right } = await prefixParents.get(reader, node.value);
  const [toLeft, toRight] = split(searches, depth);
  const children = await Promise.all([
    load(reader, left, toLeft, depth + 1),
    load(reader, right, toRight, depth + 1),
  ]);
  return { ...node, children };
}

function resultOf(tree: PartialTree, key: Uint8Array, depth: number): PrefixSearchResult {
  const { children, leaf } = tree;
  if (children) return resultOf(children[bitAt(key, depth)], key, depth + 1);
  if (!leaf) return { type: 'nonInclusionParent', depth };
  if (equal(leaf.vrfOutput, key)) return { type: 'inclusion', depth };
  return { type: 'nonInclusionLeaf', leaf, depth };
}

function copath(tree: PartialTree, searches: Searches, depth: number): PrefixNode[] {
  if (searches.length === 0) return [{ type: tree.type, value: tree.value }];
  const sides = split(searches, depth);
  const below = (child: PartialTree, side: number) =>
    copath(child, sides[side as 0 | 1], depth + 1);
  return tree.children?.flatMap(below) ?? [];
}

export async function provePrefixes(
  reader: KeyValueReader,
  root: Uint8Array,
  searches: Searches,
): Promise<PrefixProof> {
  const tree = await load(reader, { type: 'parent', value: root }, searches, 0);
  const results = searches.map(({ vrfOutput }) => resultOf(tree, vrfOutput, 0));
  return { results, elements: copath(tree, searches, 0) };
}

function save(transaction: KeyValueTransaction, { value, leaf, children }: PartialTree): void {
  if (leaf) prefixLeaves.put(transaction, value, leaf);
  if (!children) return;
  prefixParents.put(transaction, value, { left: children[0], right: children[1] });
  for (const child of children) save(transaction, child);
}

/** Writes only the nodes on the new leaves' paths, and returns the new root value. */
export async function addPrefixes(
  transaction: KeyValueTransaction,
  root: Uint8Array,
  leaves: readonly PrefixLeaf[],
): Promise<Uint8Array> {
  const before = await load(transaction, { type: 'parent', value: root }, leaves, 0);
  const after = insertLeaves(before, leaves);
  save(transaction, after);
  return after.value;
}
