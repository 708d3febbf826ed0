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

/**
 * The proof for the node at `index` in the MMR of `size`, and the peak that it leads to.
 * @example
 * ```js
 * import { leafIndex, proveInclusion } from 'airlock-tee/mmr';
 * const { proof, peak } = await proveInclusion(read, leafIndex(2n), latest.size);
 * ```
 */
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
  const values = await read(path.concat(peak));
  return {
    proof: { index, path: values.slice(0, -1) },
    peak: { index: peak, value: values.at(-1) as Uint8Array },
  };
}

/**
 * The draft's `included_root`: the node that `path` leads to from `node`.
 * @example
 * ```js
 * import { includedRoot, leafHash, leafIndex, proveInclusion } from 'airlock-tee/mmr';
 * const { proof } = await proveInclusion(read, leafIndex(2n), latest.size);
 * const peak = includedRoot({ index: proof.index, value: leafHash(entry) }, proof.path);
 * ```
 */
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
