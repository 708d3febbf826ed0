import * as v from 'valibot';
import { concat } from '../bytes.js';
import { bytesHead, head, MAJOR } from '../cbor-parts.js';
import type { PublicKey, Signer } from '../crypto/index.js';
import { VerificationError } from '../errors.js';
import { type Schema, uint64 } from '../schema.js';
import type { Accumulator } from './accumulator.js';
import { applyConsistencyProof, type ConsistencyProof } from './consistency.js';
import {
  CONSISTENCY,
  decodeReceipt,
  encodeReceipt,
  findSigner,
  hashes,
  type LogReceipt,
  type Seal,
  seal,
} from './receipt.js';

const proofSchema: Schema<ConsistencyProof> = v.pipe(
  v.strictTuple([uint64, uint64, v.pipe(v.array(hashes), v.maxLength(64)), hashes]),
  v.transform(([size1, size2, paths, rightPeaks]) => ({ size1, size2, paths, rightPeaks })),
);

/** The draft leaves the payload undefined; its author's code signs the peaks end to end. */
function payloadOf({ peaks }: Accumulator): Uint8Array {
  return concat(...peaks);
}

/**
 * Signs the log's state. Each of `proofs` starts where the one before ends, and the last ends at
 * `latest`.
 * @example
 * ```js
 * import { proveConsistency, signConsistencyReceipt } from 'airlock-tee/mmr';
 * const proof = await proveConsistency(read, trusted.size, latest.size);
 * const receipt = signConsistencyReceipt([proof], latest, signer);
 * ```
 */
export function signConsistencyReceipt(
  proofs: readonly ConsistencyProof[],
  latest: Accumulator,
  signer: Signer,
): Uint8Array {
  return encodeConsistencyReceipt(proofs, sealState(latest, signer));
}

export function sealState(state: Accumulator, signer: Signer): Seal {
  return seal(CONSISTENCY, state.size, payloadOf(state), signer);
}

function listParts(list: readonly Uint8Array[]): Uint8Array[] {
  const parts = [head(MAJOR.array, list.length)];
  for (const hash of list) parts.push(bytesHead(hash), hash);
  return parts;
}

export function encodeConsistencyReceipt(
  proofs: readonly ConsistencyProof[],
  sealed: Seal,
): Uint8Array {
  return encodeReceipt(
    CONSISTENCY,
    sealed,
    proofs.map(({ size1, size2, paths, rightPeaks }) => [
      head(MAJOR.array, 4),
      head(MAJOR.uint, size1),
      head(MAJOR.uint, size2),
      head(MAJOR.array, paths.length),
      ...paths.flatMap(listParts),
      ...listParts(rightPeaks),
    ]),
  );
}

/**
 * Reads a receipt of consistency, and does not verify it.
 * @example
 * ```js
 * import { decodeConsistencyReceipt } from 'airlock-tee/mmr';
 * const [{ size1, size2 }] = decodeConsistencyReceipt(consistencyReceipt).proofs;
 * ```
 */
export function decodeConsistencyReceipt(receipt: Uint8Array): LogReceipt<ConsistencyProof> {
  return decodeReceipt(CONSISTENCY, receipt, proofSchema);
}

/**
 * Verifies that the log extends `trusted`, and gives its new state. From the empty accumulator,
 * this reads a checkpoint.
 * @example
 * ```js
 * import { verifyConsistencyReceipt } from 'airlock-tee/mmr';
 * const latest = verifyConsistencyReceipt(consistencyReceipt, trusted, logKeys);
 * ```
 */
export function verifyConsistencyReceipt(
  receipt: Uint8Array,
  trusted: Accumulator,
  keys: readonly PublicKey[],
): Accumulator {
  const { cose, proofs, position } = decodeConsistencyReceipt(receipt);
  const latest = proofs.reduce(applyConsistencyProof, trusted);
  // Were the size unsigned, whoever presents the receipt could relabel it.
  if (position !== latest.size) {
    throw new VerificationError(
      'LOG_INCONSISTENT',
      `the receipt does not sign the size ${latest.size}`,
    );
  }
  if (findSigner(cose, payloadOf(latest), keys) === undefined) {
    throw new VerificationError(
      'LOG_INCONSISTENT',
      'the proofs do not lead to a state signed by a trusted log key',
    );
  }
  return latest;
}
