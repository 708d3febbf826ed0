import { toHex, utf8 } from '../../protocol/bytes.js';
import { ed25519Signer } from '../../protocol/crypto/index.js';
import {
  appendLeaf,
  EMPTY_ACCUMULATOR,
  leafHash,
  type NodeReader,
} from '../../protocol/mmr/accumulator.js';
import { proveConsistency } from '../../protocol/mmr/consistency.js';
import { signConsistencyReceipt } from '../../protocol/mmr/consistency-receipt.js';
import { proveInclusion } from '../../protocol/mmr/inclusion.js';
import { encodeInclusionReceipt, sealPeak } from '../../protocol/mmr/inclusion-receipt.js';
import { jsonFile, seeded, type VectorFiles } from './seeds.js';

/** Three peaks, the last a leaf with an empty path. */
const ENTRIES = Array.from({ length: 11 }, (_, number) => `entry ${number}`);

export async function mmrVectors(): Promise<VectorFiles> {
  const seed = seeded('log key');
  const signer = ed25519Signer(seed);
  const nodes: Uint8Array[] = [];
  const read: NodeReader = async (indices) => indices.map((at) => nodes[Number(at)] as Uint8Array);
  let latest = EMPTY_ACCUMULATOR;
  const steps = ENTRIES.map((entry) => {
    const before = latest;
    const next = appendLeaf(before, leafHash(utf8(entry)));
    nodes.push(...next.nodes);
    latest = next.accumulator;
    return { entry, before };
  });

  const entries = [];
  for (const { entry, before } of steps) {
    const { proof, peak } = await proveInclusion(read, before.size, latest.size);
    const growth = await proveConsistency(read, before.size, latest.size);
    entries.push({
      entry,
      index: Number(before.size),
      peaksBefore: before.peaks.map(toHex),
      inclusion: toHex(encodeInclusionReceipt(proof, sealPeak(peak, signer))),
      consistency: toHex(signConsistencyReceipt([growth], latest, signer)),
    });
  }
  return {
    'mmr.json': jsonFile({
      seed: toHex(seed),
      publicKey: toHex(signer.publicKey),
      nodes: nodes.map(toHex),
      peaks: latest.peaks.map(toHex),
      entries,
    }),
  };
}
