import { parseState, USER_STATE } from '../../client/directory/state-file.js';
import type { ClientOptions } from '../../client/session/client.js';
import type { Trust } from '../../verifier/trust.js';
import { openState } from './state-file.js';

/** For a client's `--state`. With no path, nothing outlasts the process. */
export async function clientMemory(
  path: string | undefined,
  trust: Trust,
): Promise<Pick<ClientOptions, 'directory' | 'logMemory'>> {
  if (path === undefined) return {};
  const { parts, save } = await openState(path);
  // The client reads it again, but cannot name the file.
  if (trust.directory && parts.directory !== undefined)
    parseState(USER_STATE, trust.directory, parts.directory, path);
  return {
    directory: { state: parts.directory, save: (text) => save('directory', text) },
    logMemory: { state: parts.log, save: (text) => save('log', text) },
  };
}
