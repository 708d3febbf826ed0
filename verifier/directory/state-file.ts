// A user's or an auditor's state as a file, tied to the directory that it describes.
import * as v from 'valibot';
import { base64, toHex } from '../../protocol/bytes.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { parseJson } from '../../protocol/json.js';
import * as kt from '../../protocol/kt/index.js';
import { base64Bytes, conform } from '../../protocol/schema.js';

const VERSION = 1;

export interface StateFormat<T> {
  name: string;
  codec: kt.Codec<T>;
  initial: T;
}

export const USER_STATE: StateFormat<kt.UserState> = {
  name: 'airlock-directory-user',
  codec: kt.UserState,
  initial: kt.NEW_USER,
};

export const AUDITOR_STATE: StateFormat<kt.AuditorState> = {
  name: 'airlock-directory-auditor',
  codec: kt.AuditorState,
  initial: kt.NEW_AUDITOR,
};

export function serializeState<T>(
  format: StateFormat<T>,
  config: kt.Configuration,
  state: T,
): string {
  const json = {
    format: format.name,
    version: VERSION,
    directory: toHex(kt.configurationId(config)),
    state: base64.encode(kt.encode(format.codec, state)),
  };
  return `${JSON.stringify(json, null, 2)}\n`;
}

/** A state that cannot be read is never replaced by a new one: that would forgive a fork. */
export function parseState<T>(format: StateFormat<T>, config: kt.Configuration, text: string): T {
  const schema = v.strictObject({
    format: v.literal(format.name),
    version: v.literal(VERSION),
    directory: v.literal(toHex(kt.configurationId(config)), 'it belongs to another directory'),
    state: base64Bytes(),
  });
  try {
    return kt.decode(format.codec, conform(schema, parseJson(text)).state, 'its content');
  } catch (cause) {
    const problem = `the directory state cannot be used: ${messageOf(cause)}`;
    throw new InputError('STATE_INVALID', problem, { cause });
  }
}
