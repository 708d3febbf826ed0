import { setTimeout as sleep } from 'node:timers/promises';
import type { DirectoryMemory } from '../../client/directory/follower.js';
import {
  parseState,
  type StateFormat,
  serializeState,
  USER_STATE,
} from '../../client/directory/state-file.js';
import { checkWritable, destination, readIfPresent, replaceFile } from '../../host/files.js';
import { InputError, ServiceError } from '../../protocol/errors.js';
import type { Configuration } from '../../protocol/kt/index.js';
import { decodeText } from '../../verifier/text.js';
import type { Trust } from '../../verifier/trust.js';
import { IS_CLIENT_PACKAGE } from '../package.js';

const LOCK_WAIT_MS = 30_000;
const LOCK_POLL_MS = 50;

export interface StateFile<T> {
  state: T;
  save(state: T): Promise<void>;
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
async function open<T>(path: string, format: StateFormat<T>, config: Configuration) {
  if (path === '-') throw new InputError('USAGE', '--state needs a file that can be written');
  await checkWritable(path);
  await lock(await destination(path));
  const bytes = await readIfPresent(path);
  const text = bytes?.length ? (decodeText(bytes) ?? bytes) : undefined;
  return {
    state: text === undefined ? format.initial : parseState(format, config, text, path),
    // The labels that someone has looked up are their own business.
    write: (next: string) => replaceFile(path, next, 0o600),
  };
}

/** With no path, nothing is kept. */
export async function openStateFile<T>(
  path: string | undefined,
  format: StateFormat<T>,
  config: Configuration,
): Promise<StateFile<T>> {
  if (path === undefined) return { state: format.initial, save: async () => {} };
  const { state, write } = await open(path, format, config);
  return { state, save: (next) => write(serializeState(format, config, next)) };
}

export function pinnedDirectory({ directory }: Trust): Configuration {
  if (directory) return directory;
  throw new InputError('TRUST_INVALID', '--state needs a trust file that pins a "directory"');
}

/** For a client's `--state`. */
export async function directoryMemory(
  path: string | undefined,
  trust: Trust,
): Promise<DirectoryMemory | undefined> {
  if (path === undefined) return undefined;
  const directory = pinnedDirectory(trust);
  const { state, write } = await open(path, USER_STATE, directory);
  return { state: serializeState(USER_STATE, directory, state), save: write };
}
