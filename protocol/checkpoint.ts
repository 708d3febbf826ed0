// A checkpoint is a consistency receipt from the empty log: the signed size and peaks.
import * as v from 'valibot';
import { base64, toHex } from './bytes.js';
import type { PublicKey } from './crypto/index.js';
import { parseAs } from './errors.js';
import { parseJson } from './json.js';
import { type Accumulator, EMPTY_ACCUMULATOR } from './mmr/accumulator.js';
import { verifyConsistencyReceipt } from './mmr/consistency-receipt.js';
import { leafCount } from './mmr/indices.js';
import { base64Bytes, conform } from './schema.js';

export const CHECKPOINT_PATH = '/log/checkpoint';

export interface Checkpoint extends Accumulator {
  readonly receipt: Uint8Array;
}

/** Sizes are decimal text, because they have 64 bits. All but `receipt` is for people. */
export type CheckpointJson = { size: string; entries: string; peaks: string[]; receipt: string };

export function checkpointToJson({ size, peaks, receipt }: Checkpoint): CheckpointJson {
  return {
    size: String(size),
    entries: String(leafCount(size)),
    peaks: peaks.map(toHex),
    receipt: base64.encode(receipt),
  };
}

/**
 * Gives the size and the peaks that a log key signed. It throws if none of `keys` did.
 * @example
 * ```js
 * import { verifyCheckpoint } from 'airlock-tee';
 * const { receipt } = JSON.parse(await (await fetch(`${url}/log/checkpoint`)).text());
 * const { size, peaks } = verifyCheckpoint(Buffer.from(receipt, 'base64'), trust.logKeys);
 * ```
 */
export function verifyCheckpoint(receipt: Uint8Array, keys: readonly PublicKey[]): Checkpoint {
  return { ...verifyConsistencyReceipt(receipt, EMPTY_ACCUMULATOR, keys), receipt };
}

/** Takes the size and the peaks from the signed receipt alone. */
export function readCheckpoint(json: string | Uint8Array, keys: readonly PublicKey[]): Checkpoint {
  const { receipt } = parseAs('PROOF_MALFORMED', 'the checkpoint', () =>
    conform(v.object({ receipt: base64Bytes() }), parseJson(json)),
  );
  return verifyCheckpoint(receipt, keys);
}
