import { setTimeout as sleep } from 'node:timers/promises';
import { checkWritable, readIfPresent, replaceFile } from '../../host/files.js';
import { InputError, ServiceError } from '../../protocol/errors.js';
import type { Configuration } from '../../protocol/kt/index.js';
import type { DirectoryMemory } from '../../verifier/directory/follower.js';
import {
  parseState,
  type StateFormat,
  serializeState,
} from '../../verifier/directory/state-file.js';
import { decodeText } from '../../verifier/text.js';
import type { Trust } from '../../verifier/trust.js';

const LOCK_WAIT_MS = 30_000;
const LOCK_POLL_MS = 50;

export interface StateFile<T> {
  state: T;
  save(state: T): Promise<void>;
}

/** Held until the process ends. Two writers would lose each other's versions and heads. */
async function lock(path: string): Promise<void> {
  const { lockWriter } = await import('../../host/store/lmdb/lock.js');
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
async function openText(path: string): Promise<DirectoryMemory> {
  if (path === '-') throw new InputError('USAGE', '--state needs a file that can be written');
  await checkWritable(path);
  await lock(path);
  const bytes = await readIfPresent(path);
  return {
    state: bytes?.length ? (decodeText(bytes) ?? '') : undefined,
    // The labels that someone has looked up are their own business.
    save: (text) => replaceFile(path, text, 0o600),
  };
}

/** With no path, nothing is kept. */
export async function openStateFile<T>(
  path: string | undefined,
  format: StateFormat<T>,
  config: Configuration,
): Promise<StateFile<T>> {
  const file = path === undefined ? undefined : await openText(path);
  return {
    state: file?.state === undefined ? format.initial : parseState(format, config, file.state),
    save: async (state) => file?.save(serializeState(format, config, state)),
  };
}

/** For a client's `--state`. */
export async function directoryMemory(
  path: string | undefined,
  { directory }: Trust,
): Promise<DirectoryMemory | undefined> {
  if (path === undefined) return undefined;
  if (directory) return openText(path);
  throw new InputError('TRUST_INVALID', '--state needs a trust file that pins a "directory"');
}
