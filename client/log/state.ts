// What a reader has seen of the log, as text to store.
import * as v from 'valibot';
import { base64 } from '../../protocol/bytes.js';
import { type Checkpoint, checkpointToJson, verifyCheckpoint } from '../../protocol/checkpoint.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { parseJson } from '../../protocol/json.js';
import type { Accumulator } from '../../protocol/mmr/accumulator.js';
import { leafIndex, peakIndices } from '../../protocol/mmr/indices.js';
import { base64Bytes, conform } from '../../protocol/schema.js';
import { parseTreeSize, type TreeCheckpoint } from '../../protocol/tlog/checkpoint.js';
import { formatNote } from '../../protocol/tlog/note.js';
import type { Frontier } from '../../protocol/tlog/tree.js';
import type { Trust } from '../../verifier/trust.js';
import { underAnyOrigin } from '../../verifier/witnesses.js';

export const LOG_STATE = { format: 'airlock-log-state', version: 1 } as const;

/** Both trees, as the same first entries give them. */
export interface BothTrees {
  mmr: Accumulator;
  tree: Frontier;
}

export interface LogState {
  checkpoint: Checkpoint;
  /** The largest checkpoint of the RFC 6962 tree that was seen with cosignatures. */
  cosigned?: TreeCheckpoint | undefined;
  /** It only saves reading those entries again. */
  compared?: BothTrees | undefined;
}

const peaks = v.array(base64Bytes(32, 32));

const comparedSchema = v.pipe(
  v.object({ entries: v.pipe(v.string(), v.transform(parseTreeSize)), mmr: peaks, tree: peaks }),
  v.check(
    ({ entries, mmr, tree }) =>
      mmr.length === tree.length && mmr.length === peakIndices(leafIndex(entries)).length,
    'the peaks do not fit the size',
  ),
  v.transform(
    ({ entries, mmr, tree }): BothTrees => ({
      mmr: { size: leafIndex(entries), peaks: mmr },
      tree: { size: entries, peaks: tree },
    }),
  ),
);

const stateSchema = v.object({
  format: v.literal(LOG_STATE.format),
  version: v.literal(LOG_STATE.version, 'upgrade Airlock to read this version'),
  receipt: base64Bytes(),
  cosigned: v.optional(v.string()),
  compared: v.optional(comparedSchema),
});

export function serializeLogState({ checkpoint, cosigned, compared }: LogState): string {
  const encode = ({ peaks }: Frontier): string[] => peaks.map((peak) => base64.encode(peak));
  const json = {
    ...LOG_STATE,
    ...checkpointToJson(checkpoint),
    cosigned: cosigned && formatNote(cosigned),
    compared: compared && {
      entries: String(compared.tree.size),
      mmr: encode(compared.mmr),
      tree: encode(compared.tree),
    },
  };
  return `${JSON.stringify(json, null, 2)}\n`;
}

/** A state that cannot be read is an error: to start afresh would forgive any fork. */
export function parseLogState(state: string, { logKeys }: Trust): LogState {
  try {
    const { receipt, cosigned, compared } = conform(stateSchema, parseJson(state));
    return {
      checkpoint: verifyCheckpoint(receipt, logKeys),
      cosigned: cosigned === undefined ? undefined : underAnyOrigin(cosigned, logKeys),
      compared,
    };
  } catch (cause) {
    const message = `the saved state is damaged, or is of another log: ${messageOf(cause)}`;
    throw new InputError('STATE_INVALID', message, { cause });
  }
}
