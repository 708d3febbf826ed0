// A user's or an auditor's state as a file, tied to the directory that it describes.
import * as v from 'valibot';
import { base64, toHex } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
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
  const bytes = kt.encode(format.codec, state);
  const json = {
    format: format.name,
    version: VERSION,
    directory: toHex(kt.configurationId(config)),
    state: base64.encode(bytes),
    sha256: toHex(sha256(bytes)),
  };
  return `${JSON.stringify(json, null, 2)}\n`;
}

/** A state that cannot be read is never replaced by a new one: that would forgive a fork. */
export function parseState<T>(
  format: StateFormat<T>,
  config: kt.Configuration,
  text: string | Uint8Array,
  name: string = 'the directory state',
): T {
  const schema = v.strictObject({
    format: v.literal(format.name),
    version: v.literal(VERSION),
    directory: v.literal(toHex(kt.configurationId(config)), 'it belongs to another directory'),
    state: base64Bytes(),
    sha256: v.optional(v.string()),
  });
  try {
    const { state, sha256: sum } = conform(schema, parseJson(text));
    // With a changed hash in its state, a user would accuse an honest log of a fork.
    if (sum !== undefined && sum !== toHex(sha256(state))) throw new Error('it is damaged');
    return kt.decode(format.codec, state, 'its content');
  } catch (cause) {
    const problem = `${name} cannot be used: ${messageOf(cause)}`;
    throw new InputError('STATE_INVALID', problem, { cause });
  }
}
