import { setTimeout as sleep } from 'node:timers/promises';
import { checkWritable, readIfPresent, replaceFile } from '../../host/files.js';
import { lockWriter } from '../../host/store/lmdb/lock.js';
import { InputError, ServiceError } from '../../protocol/errors.js';
import type { Configuration } from '../../protocol/kt/index.js';
import {
  parseState,
  type StateFormat,
  serializeState,
} from '../../verifier/directory/state-file.js';
import { decodeText } from '../../verifier/text.js';

const LOCK_WAIT_MS = 30_000;
const LOCK_POLL_MS = 50;

export interface StateFile<T> {
  state: T;
  save(state: T): Promise<void>;
}

/** Held until the process ends. Two writers would lose each other's versions and heads. */
async function lock(path: string): Promise<void> {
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

/** With no path, nothing is kept. A file that is missing or empty is a first use. */
export async function openStateFile<T>(
  path: string | undefined,
  format: StateFormat<T>,
  config: Configuration,
): Promise<StateFile<T>> {
  if (path === undefined) return { state: format.initial, async save() {} };
  if (path === '-') throw new InputError('USAGE', '--state needs a file that can be written');
  await checkWritable(path);
  await lock(path);
  const bytes = await readIfPresent(path);
  return {
    state: bytes?.length ? parseState(format, config, decodeText(bytes) ?? '') : format.initial,
    // The labels that someone has looked up are their own business.
    save: (state) => replaceFile(path, serializeState(format, config, state), 0o600),
  };
}
