import type { PublicKey } from '../../protocol/crypto/index.js';
import type { Configuration, SearchResult } from '../../protocol/kt/index.js';
import { labelState } from '../../protocol/kt/user/state.js';
import { type ReleaseList, verifyReleaseList } from '../../protocol/releases.js';
import { RELEASES_LABEL } from './labels.js';

/** Verifies the list that a search found, against each earlier version that its state has seen. */
export function listOf(
  config: Configuration,
  found: Pick<SearchResult, 'version' | 'value' | 'state'>,
  keys: readonly PublicKey[],
): ReleaseList {
  return verifyReleaseList(config, found, keys, labelState(found.state, RELEASES_LABEL).known);
}
