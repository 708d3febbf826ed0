import { expect, it } from 'vitest';
import { concat, fromHex, toHex } from '../../../protocol/bytes.js';
import { decodeCbor } from '../../../protocol/cbor.js';
import { decodeSign1 } from '../../../protocol/cose/sign1.js';
import { EMPTY_ACCUMULATOR, readAccumulator } from '../../../protocol/mmr/accumulator.js';
import { applyConsistencyProof, proveConsistency } from '../../../protocol/mmr/consistency.js';
import { verifyConsistencyReceipt } from '../../../protocol/mmr/consistency-receipt.js';
import { includedRoot, proveInclusion } from '../../../protocol/mmr/inclusion.js';
import { indexHeight, leafIndex, peakIndices } from '../../../protocol/mmr/indices.js';
import { findSigner } from '../../../protocol/mmr/receipt.js';
import { dataJson, describeWithData } from '../../support/data.js';
import { buildMmr } from '../../support/mmr.js';

describeWithData("the MMR draft's 39 nodes", () => {
  const kat = dataJson('mmr', 'kat39.json');
  const { canopy, signed_size } = dataJson('mmr', 'receipts.json');
  const { nodes, states, read } = buildMmr(kat.leaves.map(fromHex));
  const values = (indices) => indices.map((index) => fromHex(kat.nodes[index]));
  const stateAt = (size) => readAccumulator(read, BigInt(size));
  const keysOf = (author) => [
    { algorithm: 'ES256', publicKey: fromHex(`04${author.public_key_xy}`) },
  ];

  it('nodes, heights, leaf indices and peaks', () => {
    expect(nodes.map(toHex)).toEqual(kat.nodes);
    expect(nodes.map((_, index) => indexHeight(BigInt(index)))).toEqual(kat.heights);
    expect(kat.leaves.map((_, leaf) => Number(leafIndex(BigInt(leaf))))).toEqual(kat.leaf_indices);
    const rows = states.slice(1).map(({ size, peaks }) => ({
      size: Number(size),
      indices: peakIndices(size).map(Number),
      hashes: peaks.map(toHex),
    }));
    expect(rows).toEqual(kat.peaks);
  });

  it('all 417 inclusion rows', async () => {
    expect(kat.inclusion).toHaveLength(417);
    for (const row of kat.inclusion) {
      const index = BigInt(row.index);
      const { proof, peak } = await proveInclusion(read, index, BigInt(row.size));
      const expected = row.peaks[row.peak_slot];
      expect(proof.path).toEqual(values(row.path));
      expect(peak).toEqual({ index: BigInt(expected), value: values([expected])[0] });
      expect(includedRoot({ index, value: nodes[index] }, proof.path)).toEqual(peak);
    }
  });

  it('all 210 consistency rows', async () => {
    expect(kat.consistency).toHaveLength(210);
    for (const { size1, size2, paths, right_peaks } of kat.consistency) {
      const proof = await proveConsistency(read, BigInt(size1), BigInt(size2));
      expect([proof.paths, proof.rightPeaks]).toEqual([paths.map(values), values(right_peaks)]);
      expect(applyConsistencyProof(await stateAt(size1), proof)).toEqual(await stateAt(size2));
    }
  });

  it.each(signed_size.consistency)("the author's receipt from $size1 to $size2", async (row) => {
    const latest = verifyConsistencyReceipt(
      fromHex(row.receipt),
      await stateAt(row.size1),
      keysOf(signed_size),
    );
    expect(latest).toEqual(await stateAt(row.size2));
  });

  // These predate the draft's encoding, so their proofs are taken out by hand.
  it("the author's early inclusion receipt", () => {
    const cose = decodeSign1(fromHex(canopy.inclusion.receipt));
    const [proof] = cose.unprotected.get(396).get(-1);
    const peak = includedRoot(
      { index: BigInt(proof.get(1)), value: fromHex(canopy.inclusion.leaf) },
      proof.get(2),
    );
    expect(toHex(peak.value)).toBe(canopy.inclusion.peak);
    expect(findSigner(cose, peak.value, keysOf(canopy))).toBeDefined();
  });

  it("the author's early chain of consistency receipts", () => {
    let state = EMPTY_ACCUMULATOR;
    for (const receipt of canopy.consistency_chain) {
      const cose = decodeSign1(fromHex(receipt));
      const [size1, size2, paths, rightPeaks] = decodeCbor(cose.unprotected.get(396).get(-2));
      state = applyConsistencyProof(state, {
        size1: BigInt(size1),
        size2: BigInt(size2),
        paths,
        rightPeaks,
      });
      expect(findSigner(cose, concat(...state.peaks), keysOf(canopy))).toBeDefined();
    }
    expect(state.peaks.map(toHex)).toEqual(canopy.final_accumulator);
  });
});
