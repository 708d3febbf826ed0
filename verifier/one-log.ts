// Whether a bundle's three inclusion receipts are of one log. Each signs only its own peak, so a
// log that has forked could give each from another side.

import { equal } from '../protocol/bytes.js';
import { verifyCheckpoint } from '../protocol/checkpoint.js';
import { VerificationError } from '../protocol/errors.js';
import { leafHash } from '../protocol/mmr/accumulator.js';
import { carriedCheckpoint } from '../protocol/mmr/carried-checkpoint.js';
import type { InclusionProof } from '../protocol/mmr/inclusion.js';
import { hasPeak, type Inclusion } from '../protocol/mmr/inclusion-receipt.js';
import { disagreement, type Nodes, nodesOnPath } from '../protocol/mmr/nodes.js';
import type { LogReceipt } from '../protocol/mmr/receipt.js';

export interface Included extends Inclusion {
  entry: Uint8Array;
  receipt: LogReceipt<InclusionProof>;
}

interface Claim extends Inclusion {
  nodes: Nodes;
  checkpoint: Uint8Array | undefined;
}

/** Takes verified receipts. Throws if they contradict each other, and is false if nothing ties them. */
export function areOfOneLog(included: readonly Included[]): boolean {
  const claims = included.map(({ entry, receipt, ...inclusion }): Claim => {
    const { cose, proofs } = receipt;
    const nodes = nodesOnPath({ index: inclusion.index, value: leafHash(entry) }, proofs[0].path);
    return { ...inclusion, nodes, checkpoint: carriedCheckpoint(cose) };
  });
  refuseContradiction(claims);
  const carrier = claims.find(({ checkpoint }) => checkpoint);
  if (!carrier?.checkpoint) return claims.some((top) => allBelow(top, claims));

  const signed = verifyCheckpoint(carrier.checkpoint, [carrier.key]);
  for (const { peak, checkpoint } of claims) {
    if (checkpoint && equal(checkpoint, signed.receipt) && hasPeak(signed, peak)) continue;
    const message = 'the three inclusion receipts are not for one checkpoint';
    throw new VerificationError('LOG_INCONSISTENT', message);
  }
  return true;
}

function refuseContradiction(claims: readonly Claim[]): void {
  for (const [at, one] of claims.entries()) {
    for (const other of claims.slice(at + 1)) {
      const index = disagreement(one.nodes, other.nodes);
      if (index === undefined) continue;
      const message = `the inclusion receipts are of different logs: the log's key vouches for two values of node ${index}`;
      throw new VerificationError('LOG_FORKED', message);
    }
  }
}

/** A peak that is on another's path is part of that one's tree, and so is all that is on its own. */
function allBelow(top: Claim, claims: readonly Claim[]): boolean {
  const reached = new Set([top]);
  for (const { nodes } of reached) {
    for (const claim of claims) if (nodes.has(claim.peak.index)) reached.add(claim);
  }
  return reached.size === claims.length;
}
