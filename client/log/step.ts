// Reads the step that came with an answer.

import type { Bundle } from '../../protocol/bundle.js';
import { base64url } from '../../protocol/bytes.js';
import { type Checkpoint, verifyCheckpoint } from '../../protocol/checkpoint.js';
import type { PublicKey } from '../../protocol/crypto/index.js';
import { parseAs, VerificationError } from '../../protocol/errors.js';
import { decodeLogStep, subtreesOfStep } from '../../protocol/log-step.js';
import type { Entries } from '../../protocol/logged-parts.js';
import { type Accumulator, leafHash } from '../../protocol/mmr/accumulator.js';
import { encodeWithCheckpoint } from '../../protocol/mmr/carried-checkpoint.js';
import { encodeConsistencyReceipt } from '../../protocol/mmr/consistency-receipt.js';
import { type InclusionProof, includedRoot } from '../../protocol/mmr/inclusion.js';
import { decodeInclusionReceipt, hasPeak } from '../../protocol/mmr/inclusion-receipt.js';
import { inclusionPath } from '../../protocol/mmr/indices.js';
import { appendSubtrees, type Nodes, nodesOnPath } from '../../protocol/mmr/nodes.js';
import type { LogReceipt, Seal } from '../../protocol/mmr/receipt.js';
import type { LogView } from './view.js';

export interface Stepped {
  /** Verified, and it extends the checkpoint from which the step starts. */
  checkpoint: Checkpoint;
  /** Proven to be in it. */
  nodes: Nodes;
  /** Not verified, and neither are the bundle's receipts. */
  attestationSeal: Seal;
  receipts: Record<'receipt' | 'envelope', LogReceipt<InclusionProof>>;
}

/** The bundle's receipts only suggest values. The checkpoint's signature is what vouches for them. */
export function takeStep(
  header: string,
  from: Accumulator,
  bundle: Bundle,
  entries: Entries,
  keys: readonly PublicKey[],
): Stepped {
  const encoded = parseAs('PROOF_MALFORMED', "the log's step", () => base64url.decode(header));
  const step = decodeLogStep(encoded, from.size);
  const receipts = {
    receipt: decodeInclusionReceipt(bundle.inclusion.receipt),
    envelope: decodeInclusionReceipt(bundle.inclusion.envelope),
  };
  const [first, second] = (['receipt', 'envelope'] as const).map((part) => {
    const [{ index, path }] = receipts[part].proofs;
    return nodesOnPath({ index, value: leafHash(entries[part]) }, path);
  });
  const subtrees = subtreesOfStep(from.size, step.stops).map((index) => {
    const value = second?.get(index) ?? first?.get(index) ?? step.hashes.shift();
    if (value) return { index, value };
    throw new VerificationError('PROOF_MALFORMED', `the log's step lacks node ${index}`);
  });
  const { accumulator, nodes } = appendSubtrees(from, subtrees);
  const whole = {
    size1: 0n,
    size2: accumulator.size,
    paths: [],
    rightPeaks: [...accumulator.peaks],
  };
  const checkpoint = verifyCheckpoint(encodeConsistencyReceipt([whole], step.checkpoint), keys);
  return { checkpoint, nodes, attestationSeal: step.attestation, receipts };
}

/**
 * The three inclusion receipts, each with the step's checkpoint. The attestation's path only ever gets
 * longer, so the one in the bundle gives its start.
 * Undefined if the nodes at hand do not lead to a peak.
 */
export function inclusionUnder(
  { checkpoint, nodes, attestationSeal, receipts }: Stepped,
  bundle: Bundle,
  entries: Entries,
  view: LogView,
): Bundle['inclusion'] | undefined {
  const [{ index, path: held }] = decodeInclusionReceipt(bundle.inclusion.attestation).proofs;
  if (index >= checkpoint.size) return undefined;
  const path = inclusionPath(index, checkpoint.size).path.map(
    (sibling, height) => held[height] ?? nodes.get(sibling) ?? view.node(sibling),
  );
  if (!path.every((hash) => hash !== undefined)) return undefined;
  const leaf = { index, value: leafHash(entries.attestation) };
  if (!hasPeak(checkpoint, includedRoot(leaf, path))) return undefined;
  const carrying = ({ proofs: [proof], cose }: LogReceipt<InclusionProof>): Uint8Array =>
    encodeWithCheckpoint(proof, cose, checkpoint.receipt);
  return {
    attestation: encodeWithCheckpoint({ index, path }, attestationSeal, checkpoint.receipt),
    receipt: carrying(receipts.receipt),
    envelope: carrying(receipts.envelope),
  };
}
