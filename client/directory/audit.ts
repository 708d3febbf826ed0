import * as kt from '../../protocol/kt/index.js';
import type { DirectoryApi } from '../../protocol/remote/directory.js';

/** Replays every entry that `state` has not seen. `onPage` gets each state that a head signs. */
export async function auditDirectory(
  api: Pick<DirectoryApi, 'audit'>,
  config: kt.Configuration,
  start: kt.AuditorState,
  onPage: (state: kt.AuditorState, logSize: number) => void = () => {},
): Promise<kt.AuditorState> {
  let state = start;
  for (;;) {
    const page = await api.audit(state.view.size);
    state = kt.auditPage(config, state, page).at(-1) ?? state;
    onPage(state, page.logSize);
    if (state.view.size === page.logSize) return state;
  }
}
