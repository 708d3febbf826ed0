import * as v from 'valibot';
import { concat } from '../bytes.js';
import { encodeCbor } from '../cbor.js';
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

/** Each of `proofs` starts where the one before ends, and the last ends at `latest`. */
export function signConsistencyReceipt(
  proofs: readonly ConsistencyProof[],
  latest: Accumulator,
  signer: Signer,
): Uint8Array {
  return encodeReceipt(
    CONSISTENCY,
    seal(CONSISTENCY, latest.size, payloadOf(latest), signer),
    proofs.map(({ size1, size2, paths, rightPeaks }) => [
      encodeCbor([size1, size2, paths, rightPeaks]),
    ]),
  );
}

export function decodeConsistencyReceipt(receipt: Uint8Array): LogReceipt<ConsistencyProof> {
  return decodeReceipt(CONSISTENCY, receipt, proofSchema);
}

/**
 * Verifies that the log extends `trusted`, and gives its new state. From the empty accumulator,
 * this reads a checkpoint.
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
