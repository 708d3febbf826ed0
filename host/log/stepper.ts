// Makes the step that takes a following client from its checkpoint to that of its answer.
import { toHex } from '../../protocol/bytes.js';
import { recentResults } from '../../protocol/cache.js';
import {
  encodeLogStep,
  type LogPosition,
  MAX_STOPS,
  nodesGivenBy,
  subtreesOfStep,
} from '../../protocol/log-step.js';
import { type Accumulator, readAccumulator } from '../../protocol/mmr/accumulator.js';
import type { Node } from '../../protocol/mmr/inclusion.js';
import { inclusionPath, peakIndices } from '../../protocol/mmr/indices.js';
import type { Seal } from '../../protocol/mmr/receipt.js';
import type { StoreReader } from '../store/store.js';
import type { LoggedReceipt } from './ledger.js';

const REMEMBERED_FOLLOWERS = 4096;
const REMEMBERED_ATTESTATIONS = 256;
const HASH_BYTES = 34;
/** The two seals and the framing. */
const FIXED_BYTES = 190;
const STOP_BYTES = 9;

export type AnswerProof = LoggedReceipt & { attestationHash: Uint8Array };

/** Gives undefined if the client is not behind the answer, or if no step fits in `room` bytes. */
export type Stepper = (
  position: LogPosition,
  proof: AnswerProof,
  room: number,
) => Promise<Uint8Array | undefined>;

export function logStepper(
  store: Pick<StoreReader, 'nodes' | 'indexOf'>,
  seals: { ofPeak(peak: Node): Seal; ofState(state: Accumulator): Seal },
): Stepper {
  const sizesSent = recentResults<bigint[]>(REMEMBERED_FOLLOWERS);
  const places = recentResults<{ index?: bigint | undefined }>(REMEMBERED_ATTESTATIONS);

  /** The sizes that overlapping calls of this client have been sent, and then `size`. */
  function stopsFor({ size: from, tag }: LogPosition, size: bigint): bigint[] {
    const sent = sizesSent(tag, () => []);
    const stops = [...sent.filter((stop) => from < stop && stop < size), size];
    if (size > (sent.at(-1) ?? 0n) && sent.push(size) >= MAX_STOPS) sent.shift();
    return stops;
  }

  async function sealsOf({
    receipt: { tree },
    attestationHash,
  }: AnswerProof): Promise<{ checkpoint: Seal; attestation: Seal } | undefined> {
    const place = places(toHex(attestationHash), () => ({}));
    place.index ??= await store.indexOf(attestationHash);
    if (place.index === undefined) return undefined;
    const state = await readAccumulator(tree.nodes, tree.size);
    const index = inclusionPath(place.index, tree.size).peak;
    const value = state.peaks[peakIndices(tree.size).indexOf(index)] as Uint8Array;
    return {
      checkpoint: seals.ofState(state),
      attestation: seals.ofPeak({ index, value }),
    };
  }

  return async (position, proof, room) => {
    const { size } = proof.receipt.tree;
    if (position.size > proof.receipt.index) return undefined;
    const given = nodesGivenBy([proof.receipt.index, proof.envelope.index], size);
    // The latest stop is the likeliest to be the client's head when this answer reaches it.
    for (const stops = stopsFor(position, size); stops.length > 0; stops.shift()) {
      const wanted = subtreesOfStep(position.size, stops).filter((index) => !given.has(index));
      if (FIXED_BYTES + STOP_BYTES * stops.length + HASH_BYTES * wanted.length > room) continue;
      const hashes = wanted.length > 0 ? await store.nodes(wanted) : [];
      const sealed = await sealsOf(proof);
      return sealed && encodeLogStep({ stops, hashes, ...sealed });
    }
    return undefined;
  };
}
