import { appendLeaf, EMPTY_ACCUMULATOR } from '../../protocol/mmr/accumulator.js';

/** An MMR in memory. `states[n]` is its accumulator after n leaves. */
export function buildMmr(leaves) {
  const nodes = [];
  const states = [EMPTY_ACCUMULATOR];
  for (const leaf of leaves) {
    const next = appendLeaf(states.at(-1), leaf);
    nodes.push(...next.nodes);
    states.push(next.accumulator);
  }
  return { nodes, states, read: async (indices) => indices.map((index) => nodes[index]) };
}
