// Merkle Mountain Ranges and their COSE receipts: the public interface.
export {
  type Accumulator,
  appendLeaf,
  EMPTY_ACCUMULATOR,
  leafHash,
  type NodeReader,
  readAccumulator,
} from './accumulator.js';
export { applyConsistencyProof, type ConsistencyProof, proveConsistency } from './consistency.js';
export {
  decodeConsistencyReceipt,
  signConsistencyReceipt,
  verifyConsistencyReceipt,
} from './consistency-receipt.js';
export { type InclusionProof, includedRoot, type Node, proveInclusion } from './inclusion.js';
export {
  decodeInclusionReceipt,
  encodeInclusionReceipt,
  type Inclusion,
  sealPeak,
  verifyInclusionReceipt,
} from './inclusion-receipt.js';
export { isCompleteSize, leafCount, leafIndex, peakIndices } from './indices.js';
export type { LogReceipt, Seal } from './receipt.js';
