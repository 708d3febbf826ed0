import { parseState, type StateFormat, serializeState } from '../../client/directory/state-file.js';
import type { Configuration } from '../../protocol/kt/index.js';
import { openState } from './state-file.js';

export interface StateFile<T> {
  state: T;
  save(state: T): Promise<void>;
}

/** With no path, nothing is kept. */
export async function openStateFile<T>(
  path: string | undefined,
  format: StateFormat<T>,
  config: Configuration,
): Promise<StateFile<T>> {
  if (path === undefined) return { state: format.initial, save: async () => {} };
  const { parts, save } = await openState(path, format.name);
  const { directory: text } = parts;
  return {
    state: text === undefined ? format.initial : parseState(format, config, text, path),
    save: (next) => save('directory', serializeState(format, config, next)),
  };
}
