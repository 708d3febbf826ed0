// A reader's latest checkpoint as text to store.
import * as v from 'valibot';
import { type Checkpoint, checkpointToJson, verifyCheckpoint } from '../../protocol/checkpoint.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { parseJson } from '../../protocol/json.js';
import { base64Bytes, conform } from '../../protocol/schema.js';
import type { Trust } from '../../verifier/trust.js';

export const LOG_STATE = { format: 'airlock-log-state', version: 1 } as const;

const stateSchema = v.object({
  format: v.literal(LOG_STATE.format),
  version: v.literal(LOG_STATE.version, 'upgrade Airlock to read this version'),
  receipt: base64Bytes(),
});

export function serializeLogState(checkpoint: Checkpoint): string {
  return `${JSON.stringify({ ...LOG_STATE, ...checkpointToJson(checkpoint) }, null, 2)}\n`;
}

/** A state that cannot be read is an error: to start afresh would forgive any fork. */
export function parseLogState(state: string, trust: Trust): Checkpoint {
  try {
    return verifyCheckpoint(conform(stateSchema, parseJson(state)).receipt, trust.logKeys);
  } catch (cause) {
    const message = `the saved state is damaged, or is of another log: ${messageOf(cause)}`;
    throw new InputError('STATE_INVALID', message, { cause });
  }
}
