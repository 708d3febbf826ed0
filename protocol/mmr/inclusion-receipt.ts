import * as v from 'valibot';
import { equal } from '../bytes.js';
import { bytesHead, head, MAJOR } from '../cbor-parts.js';
import type { PublicKey, Signer } from '../crypto/index.js';
import { VerificationError } from '../errors.js';
import { type Schema, uint64 } from '../schema.js';
import { type Accumulator, leafHash } from './accumulator.js';
import { type InclusionProof, includedRoot, type Node } from './inclusion.js';
import { indexHeight, MAX_SIZE, peakIndices } from './indices.js';
import {
  decodeReceipt,
  encodeReceipt,
  findSigner,
  hashes,
  INCLUSION,
  type LogReceipt,
  type Seal,
  seal,
} from './receipt.js';

const PAIR = head(MAJOR.array, 2);

const proofSchema: Schema<InclusionProof> = v.pipe(
  v.strictTuple([uint64, hashes]),
  v.transform(([index, path]) => ({ index, path })),
);

/**
 * Signs a peak. One signature serves every leaf under the peak.
 * @example
 * ```js
 * import { proveInclusion, sealPeak } from 'airlock-tee/mmr';
 * const { peak } = await proveInclusion(read, 0n, latest.size);
 * const seal = sealPeak(peak, signer);
 * ```
 */
export function sealPeak(peak: Node, signer: Signer): Seal {
  return seal(INCLUSION, peak.index, peak.value, signer);
}

/**
 * Joins a proof and the seal of its peak into a COSE receipt.
 * @example
 * ```js
 * import { encodeInclusionReceipt, proveInclusion, sealPeak } from 'airlock-tee/mmr';
 * const { proof, peak } = await proveInclusion(read, 0n, latest.size);
 * const receipt = encodeInclusionReceipt(proof, sealPeak(peak, signer));
 * ```
 */
export function encodeInclusionReceipt(proof: InclusionProof, peak: Seal): Uint8Array {
  return encodeReceipt(INCLUSION, peak, [inclusionProofParts(proof)]);
}

export function inclusionProofParts({ index, path }: InclusionProof): Uint8Array[] {
  const proof = [PAIR, head(MAJOR.uint, index), head(MAJOR.array, path.length)];
  for (const hash of path) proof.push(bytesHead(hash), hash);
  return proof;
}

/**
 * Reads a receipt of inclusion, and does not verify it.
 * @example
 * ```js
 * import { decodeInclusionReceipt } from 'airlock-tee/mmr';
 * const [{ index, path }] = decodeInclusionReceipt(inclusionReceipt).proofs;
 * ```
 */
export function decodeInclusionReceipt(receipt: Uint8Array): LogReceipt<InclusionProof> {
  const decoded = decodeReceipt(INCLUSION, receipt, proofSchema);
  if (decoded.proofs.length > 1) {
    throw new VerificationError(
      'PROOF_MALFORMED',
      'the receipt holds more than one inclusion proof',
    );
  }
  return decoded;
}

export interface Inclusion {
  /** The entry's node index. */
  index: bigint;
  peak: Node;
  /** The log key that signed the peak. */
  key: PublicKey;
}

/**
 * Verifies that the log holds `entry`. `trusted` is needed only for another log's receipt that
 * has an empty path and does not sign the peak's index.
 * @example
 * ```js
 * import { verifyInclusionReceipt } from 'airlock-tee/mmr';
 * const { index } = verifyInclusionReceipt(inclusionReceipt, entry, logKeys);
 * ```
 */
export function verifyInclusionReceipt(
  receipt: Uint8Array,
  entry: Uint8Array,
  keys: readonly PublicKey[],
  trusted?: Accumulator,
): Inclusion {
  return verifyDecodedInclusion(decodeInclusionReceipt(receipt), entry, keys, trusted);
}

export function verifyDecodedInclusion(
  { cose, proofs, position }: LogReceipt<InclusionProof>,
  entry: Uint8Array,
  keys: readonly PublicKey[],
  trusted?: Accumulator,
): Inclusion {
  const [{ index, path }] = proofs;
  if (index >= MAX_SIZE || indexHeight(index) !== 0) {
    throw new VerificationError('PROOF_MALFORMED', `node ${index} is not a leaf`);
  }
  const peak = includedRoot({ index, value: leafHash(entry) }, path);
  if (position !== undefined && position !== peak.index) {
    throw new VerificationError(
      'NOT_IN_LOG',
      `the path leads to node ${peak.index}, but node ${position} is signed`,
    );
  }
  // Each step of a path hashes its position in. With no step, nothing else vouches for the index.
  if (position === undefined && path.length === 0 && !(trusted && hasPeak(trusted, peak))) {
    throw new VerificationError(
      'NOT_IN_LOG',
      'the path is empty and nothing vouches for its index',
    );
  }
  const key = findSigner(cose, peak.value, keys);
  if (key === undefined) {
    throw new VerificationError(
      'NOT_IN_LOG',
      'the path does not lead to a peak signed by a trusted log key',
    );
  }
  return { index, peak, key };
}

export function hasPeak({ size, peaks }: Accumulator, peak: Node): boolean {
  const value = peaks[peakIndices(size).indexOf(peak.index)];
  return value !== undefined && equal(value, peak.value);
}
