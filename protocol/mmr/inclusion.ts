import { InputError, VerificationError } from '../errors.js';
import { interiorHash, type NodeReader, requireCompleteSize } from './accumulator.js';
import { inclusionPath, indexHeight, MAX_SIZE, stepUp } from './indices.js';

export interface InclusionProof {
  index: bigint;
  path: Uint8Array[];
}

export interface Node {
  index: bigint;
  value: Uint8Array;
}

/** The proof for the node at `index` in the MMR of `size`, and the peak that it leads to. */
export async function proveInclusion(
  read: NodeReader,
  index: bigint,
  size: bigint,
): Promise<{ proof: InclusionProof; peak: Node }> {
  requireCompleteSize(size);
  if (index < 0n || index >= size) {
    throw new InputError('BAD_REQUEST', `node ${index} is not in an MMR of ${size} nodes`);
  }
  const { path, peak } = inclusionPath(index, size);
  const [value, ...siblings] = (await read([peak, ...path])) as [Uint8Array, ...Uint8Array[]];
  return { proof: { index, path: siblings }, peak: { index: peak, value } };
}

/** The draft's `included_root`: the node that `path` leads to from `node`. */
export function includedRoot(node: Node, path: readonly Uint8Array[]): Node {
  let { index, value } = node;
  let height = indexHeight(index);
  for (const hash of path) {
    const { sibling, parent } = stepUp(index, height++);
    if (parent >= MAX_SIZE) {
      throw new VerificationError('PROOF_MALFORMED', 'the path climbs past the largest MMR');
    }
    value = sibling < index ? interiorHash(parent, hash, value) : interiorHash(parent, value, hash);
    index = parent;
  }
  return { index, value };
}
