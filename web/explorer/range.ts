// Lays out a mountain range around one entry. A subtree off the path is one block, so a log of any
// size takes a few dozen shapes.
import { inclusionPath, indexHeight, peakIndices } from '../../protocol/mmr/indices.js';

export interface Block {
  /** The node at its top. */
  index: bigint;
  height: number;
  role: 'entry' | 'sibling' | 'peak';
}

/** From left to right. Together they cover each leaf once. */
export function blocksAround(index: bigint, size: bigint): Block[] {
  const { path, peak } = inclusionPath(index, size);
  const block = (role: Block['role']) => (node: bigint) => ({
    index: node,
    height: indexHeight(node),
    role,
  });
  const others = peakIndices(size).filter((other) => other !== peak);
  // In post-order, disjoint subtrees stand in the order of their roots.
  return [block('entry')(index), ...path.map(block('sibling')), ...others.map(block('peak'))].sort(
    (a, b) => (a.index < b.index ? -1 : 1),
  );
}
