// Parts of an MMR, for a reader who holds proofs and not the whole log.
import { equal } from '../bytes.js';
import { type Accumulator, interiorHash } from './accumulator.js';
import type { Node } from './inclusion.js';
import { indexHeight, leafCount, leafIndex, peakIndices, stepUp } from './indices.js';

/** Values by node index. */
export type Nodes = Map<bigint, Uint8Array>;

export function peakNodes({ size, peaks }: Accumulator): Nodes {
  return new Map(peakIndices(size).map((index, slot) => [index, peaks[slot] as Uint8Array]));
}

/** The node, each sibling on its path, and each parent that they give. */
export function nodesOnPath(start: Node, path: readonly Uint8Array[]): Nodes {
  let { index, value } = start;
  const nodes: Nodes = new Map([[index, value]]);
  let height = indexHeight(index);
  for (const hash of path) {
    const { sibling, parent } = stepUp(index, height++);
    value = sibling < index ? interiorHash(parent, hash, value) : interiorHash(parent, value, hash);
    index = parent;
    nodes.set(sibling, hash).set(parent, value);
  }
  return nodes;
}

/** The index of a node to which the two give different values, if there is one. */
export function disagreement(one: Nodes, other: Pick<Nodes, 'get'>): bigint | undefined {
  for (const [index, value] of one) if (!equal(value, other.get(index) ?? value)) return index;
  return undefined;
}

/** The roots of the fewest complete subtrees that hold the leaves between two complete sizes. */
export function subtreesBetween(from: bigint, to: bigint): bigint[] {
  const roots: bigint[] = [];
  for (let leaf = leafCount(from), end = leafCount(to); leaf < end; ) {
    let [width, height] = [1n, 0n];
    while (leaf % (2n * width) === 0n && leaf + 2n * width <= end)
      [width, height] = [2n * width, height + 1n];
    leaf += width;
    roots.push(leafIndex(leaf - 1n) + height);
  }
  return roots;
}

/**
 * Appends whole subtrees, as {@link subtreesBetween} lists them. `nodes` has the old peaks and all
 * that was added, and the new peaks depend on every one of them.
 */
export function appendSubtrees(
  before: Accumulator,
  subtrees: readonly Node[],
): { accumulator: Accumulator; nodes: Nodes } {
  const nodes = peakNodes(before);
  const peaks = [...before.peaks];
  let { size } = before;
  for (const subtree of subtrees) {
    let top = subtree.value;
    nodes.set(subtree.index, top);
    for (size = subtree.index + 1n; indexHeight(size) > 0; size++) {
      top = interiorHash(size, peaks.pop() as Uint8Array, top);
      nodes.set(size, top);
    }
    peaks.push(top);
  }
  return { accumulator: { size, peaks }, nodes };
}
