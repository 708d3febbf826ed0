// The file behind --state. It holds what a reader has seen of the directory, of the log, or of both,
// and a command that follows only one of them keeps the other as it is.
import { setTimeout as sleep } from 'node:timers/promises';
import * as v from 'valibot';
import { USER_STATE } from '../../client/directory/state-file.js';
import { LOG_STATE } from '../../client/log/state.js';
import { checkWritable, destination, readIfPresent, replaceFile } from '../../host/files.js';
import { InputError, messageOf, ServiceError } from '../../protocol/errors.js';
import { isJsonObject, type JsonObject, parseJson } from '../../protocol/json.js';
import { conform } from '../../protocol/schema.js';
import { decodeText } from '../../verifier/text.js';
import { IS_CLIENT_PACKAGE } from '../package.js';

const LOCK_WAIT_MS = 30_000;
const LOCK_POLL_MS = 50;

const BOTH = { format: 'airlock-client-state', version: 1 } as const;

const part = v.custom<JsonObject>(isJsonObject, 'expected an object');
const bothSchema = v.strictObject({
  format: v.literal(BOTH.format),
  version: v.literal(BOTH.version, 'upgrade Airlock to read this version'),
  directory: part,
  log: part,
});

/** Each is the text that a file with only that part would have. */
export interface StateParts {
  directory?: string | undefined;
  log?: string | undefined;
}

export interface OpenState {
  parts: StateParts;
  save(name: keyof StateParts, text: string): Promise<void>;
}

const format = (json: object): string => `${JSON.stringify(json, null, 2)}\n`;

/** `directoryFormat` is the one other kind of file that the caller can use. */
export function splitState(
  text: string | Uint8Array,
  path: string,
  directoryFormat: string = USER_STATE.name,
): StateParts {
  try {
    const json = conform(part, parseJson(text));
    if (json.format === LOG_STATE.format) return { log: format(json) };
    if (json.format === directoryFormat) return { directory: format(json) };
    if (json.format !== BOTH.format) throw new Error('it is not a state file for this command');
    const { directory, log } = conform(bothSchema, json);
    return { directory: format(directory), log: format(log) };
  } catch (cause) {
    const message = `${path} cannot be used: ${messageOf(cause)}`;
    throw new InputError('STATE_INVALID', message, { cause });
  }
}

export function joinState({ directory, log }: StateParts): string {
  if (directory === undefined || log === undefined) return directory ?? log ?? '';
  return format({ ...BOTH, directory: parseJson(directory), log: parseJson(log) });
}

/** Held until the process ends. Two writers would lose each other's versions and heads. */
async function lock(path: string): Promise<void> {
  const { lockWriter } = await (IS_CLIENT_PACKAGE
    ? import('./plain-lock.js')
    : import('../../host/store/lmdb/lock.js'));
  for (let waited = 0; waited < LOCK_WAIT_MS; waited += LOCK_POLL_MS) {
    try {
      lockWriter(`${path}.lock`);
      return;
    } catch (error) {
      if (!(error instanceof ServiceError)) throw error;
      await sleep(LOCK_POLL_MS);
    }
  }
  throw new InputError('STATE_INVALID', `another process is using ${path}`);
}

/** A file that is missing or empty is a first use. */
export async function openState(path: string, directoryFormat?: string): Promise<OpenState> {
  if (path === '-') throw new InputError('USAGE', '--state needs a file that can be written');
  await checkWritable(path);
  await lock(await destination(path));
  const bytes = await readIfPresent(path);
  const parts = bytes?.length ? splitState(decodeText(bytes) ?? bytes, path, directoryFormat) : {};
  let writing: Promise<void> = Promise.resolve();
  return {
    parts,
    save(name, text) {
      parts[name] = text;
      // One at a time, or an older text could land last. The labels in it are their owner's business.
      writing = writing.catch(() => {}).then(() => replaceFile(path, joinState(parts), 0o600));
      return writing;
    },
  };
}
