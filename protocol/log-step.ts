// How a client follows the log at no further request. It says how far it has got, and the answer
// brings the nodes that lead from there to a checkpoint that holds the answer's entries.
import * as v from 'valibot';
import { toHex } from './bytes.js';
import { decodeCbor, encodeCbor } from './cbor.js';
import { parseAs } from './errors.js';
import { inclusionPath, isCompleteSize, stepUp } from './mmr/indices.js';
import { subtreesBetween } from './mmr/nodes.js';
import { hashes, type Seal } from './mmr/receipt.js';
import { bytes, conform, uint64 } from './schema.js';

export const FOLLOWER_TAG_BYTES = 8;
export const MAX_STOPS = 16;

export interface LogPosition {
  /** Of the client's latest checkpoint, in nodes. */
  size: bigint;
  /** In hex. The same for calls of one client that overlap. */
  tag: string;
}

export interface LogStep {
  /**
   * The last is the size of the answer's checkpoint. Those before it went to the client's other
   * calls, whose checkpoints it must tie to this one.
   */
  stops: bigint[];
  /** The values of those of {@link subtreesOfStep} that the two inclusion receipts do not give. */
  hashes: Uint8Array[];
  checkpoint: Seal;
  /** Of the peak over the attestation, whose path the client has from earlier. */
  attestation: Seal;
}

export function formatLogPosition(size: bigint, tag: Uint8Array): string {
  return `${size} ${toHex(tag)}`;
}

/** A header that cannot be read counts as none: the client then asks for what it needs. */
export function parseLogPosition(header: unknown): LogPosition | undefined {
  const [, size, tag] = /^(\d{1,20}) ([0-9a-f]{16})$/.exec(String(header)) ?? [];
  return size && tag && isCompleteSize(BigInt(size)) ? { size: BigInt(size), tag } : undefined;
}

export function subtreesOfStep(from: bigint, stops: readonly bigint[]): bigint[] {
  return stops.flatMap((stop, at) => subtreesBetween(stops[at - 1] ?? from, stop));
}

/** The nodes that follow from the inclusion receipts for `leaves`, in the log of `size`. */
export function nodesGivenBy(leaves: readonly bigint[], size: bigint): Set<bigint> {
  const given = new Set(leaves);
  for (const leaf of leaves) {
    for (const [height, sibling] of inclusionPath(leaf, size).path.entries())
      given.add(sibling).add(stepUp(sibling, height).parent);
  }
  return given;
}

export function encodeLogStep({ stops, hashes, checkpoint, attestation }: LogStep): Uint8Array {
  const seals = [checkpoint, attestation].map((seal) => [seal.protectedBytes, seal.signature]);
  return encodeCbor([stops, hashes, ...seals]);
}

const sealSchema = v.pipe(
  v.strictTuple([bytes(), bytes()]),
  v.transform(([protectedBytes, signature]): Seal => ({ protectedBytes, signature })),
);

const stepSchema = v.strictTuple([
  v.pipe(v.array(v.pipe(uint64, v.check(isCompleteSize))), v.nonEmpty(), v.maxLength(MAX_STOPS)),
  hashes,
  sealSchema,
  sealSchema,
]);

/** Verifies nothing, except that the sizes rise from `from`. */
export function decodeLogStep(encoded: Uint8Array, from: bigint): LogStep {
  return parseAs('PROOF_MALFORMED', "the log's step", () => {
    const [stops, hashes, checkpoint, attestation] = conform(stepSchema, decodeCbor(encoded));
    if (stops.some((stop, at) => stop <= (stops[at - 1] ?? from)))
      throw new Error('its sizes do not rise');
    return { stops, hashes, checkpoint, attestation };
  });
}
