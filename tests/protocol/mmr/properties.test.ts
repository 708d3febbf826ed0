import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { toHex, uint64be } from '../../../protocol/bytes.js';
import { sha256 } from '../../../protocol/crypto/index.js';
import { appendLeaf } from '../../../protocol/mmr/accumulator.js';
import { applyConsistencyProof, proveConsistency } from '../../../protocol/mmr/consistency.js';
import { includedRoot, proveInclusion } from '../../../protocol/mmr/inclusion.js';
import * as indices from '../../../protocol/mmr/indices.js';
import { codeOf } from '../../support/errors.js';
import { buildMmr } from '../../support/mmr.js';
import { filled, flipped } from '../../support/receipts.js';

const LEAVES = Array.from({ length: 300 }, (_, leaf) => sha256(uint64be(BigInt(leaf))));
const { nodes, states, read } = buildMmr(LEAVES);
const twoCounts = fc.tuple(fc.nat(300), fc.nat(300)).map((pair) => pair.sort((a, b) => a - b));

/** Merges trees of equal height, and knows nothing of index arithmetic. */
function naiveNodes(leaves) {
  const all = [];
  const trees = [];
  for (const leaf of leaves) {
    let tree = { height: 0, value: leaf };
    all.push(leaf);
    while (trees.at(-1)?.height === tree.height) {
      const position = Buffer.alloc(8);
      position.writeUInt32BE(all.length + 1, 4);
      const value = createHash('sha256')
        .update(position)
        .update(trees.pop().value)
        .update(tree.value)
        .digest();
      tree = { height: tree.height + 1, value };
      all.push(value);
    }
    trees.push(tree);
  }
  return all;
}

it('stores the nodes that a naive model does, and knows the complete sizes', () => {
  expect(nodes.map(toHex)).toEqual(naiveNodes(LEAVES).map(toHex));
  const complete = nodes.map((_, size) => BigInt(size + 1)).filter(indices.isCompleteSize);
  expect([0n, ...complete]).toEqual(states.map(({ size }) => size));
});

it('leads every leaf, and no other value, to a peak of every later state', async () => {
  await fc.assert(
    fc.asyncProperty(twoCounts, async ([leaf, count]) => {
      fc.pre(leaf < count);
      const index = states[leaf].size;
      const { proof } = await proveInclusion(read, index, states[count].size);
      const root = (value) => includedRoot({ index, value }, proof.path).value;
      expect(states[count].peaks).toContainEqual(root(LEAVES[leaf]));
      expect(states[count].peaks).not.toContainEqual(root(flipped(LEAVES[leaf])));
    }),
  );
});

it('derives each later state from an earlier one, but not from a rewritten one', async () => {
  await fc.assert(
    fc.asyncProperty(twoCounts, fc.nat(), async ([before, after], pick) => {
      const from = states[before];
      const proof = await proveConsistency(read, from.size, states[after].size);
      expect(applyConsistencyProof(from, proof)).toEqual(states[after]);
      if (before === 0) return;
      const peaks = from.peaks.with(pick % from.peaks.length, filled(32, 1));
      let derived;
      codeOf(() => {
        derived = applyConsistencyProof({ ...from, peaks }, proof);
      });
      expect(derived).not.toEqual(states[after]);
    }),
  );
});

it('keeps its arithmetic exact up to 64 bits', () => {
  fc.assert(
    fc.property(fc.bigInt(1n, 2n ** 63n - 2n), (leaves) => {
      const size = indices.leafIndex(leaves);
      const bits = [...leaves.toString(2)].flatMap((bit, at, all) =>
        bit === '1' ? [all.length - 1 - at] : [],
      );
      expect(indices.leafCount(size)).toBe(leaves);
      expect(indices.peakIndices(size).map(indices.indexHeight)).toEqual(bits);

      const peaks = bits.map((height) => filled(32, height));
      const { accumulator } = appendLeaf({ size, peaks }, LEAVES[0]);
      expect(accumulator.size).toBe(indices.leafIndex(leaves + 1n));
      const path = peaks.slice(accumulator.peaks.length - 1).reverse();
      expect(includedRoot({ index: size, value: LEAVES[0] }, path)).toEqual({
        index: accumulator.size - 1n,
        value: accumulator.peaks.at(-1),
      });
    }),
  );
});

it('stops at the largest MMR', () => {
  const full = { size: indices.MAX_SIZE, peaks: [LEAVES[0]] };
  expect(codeOf(() => appendLeaf(full, LEAVES[0]))).toBe('TOO_LARGE');
  expect(codeOf(() => includedRoot({ index: 0n, value: LEAVES[0] }, LEAVES.slice(0, 64)))).toBe(
    'PROOF_MALFORMED',
  );
});

it('gives heights in trees of every size, up to the largest', () => {
  for (let height = 1; height < 63; height++) {
    const leaves = 1n << BigInt(height);
    // The last leaf of a full tree completes a node of each height, and a leaf comes next.
    for (const first of [leaves - 1n, 3n * leaves - 1n].map(indices.leafIndex))
      for (let up = 0; up <= height + 1; up++)
        expect(indices.indexHeight(first + BigInt(up))).toBe(up > height ? 0 : up);
  }
});
