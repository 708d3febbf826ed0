// The earlier versions of the list of releases, to which each list is chained.
import { isZero } from '../../protocol/bytes.js';
import type { PublicKey } from '../../protocol/crypto/index.js';
import type { Connection, SearchResult, UserState } from '../../protocol/kt/index.js';
import { searchOrExpiry } from '../../protocol/kt/user/operations.js';
import { labelState } from '../../protocol/kt/user/state.js';
import { RELEASES_LABEL } from '../../verifier/directory/labels.js';
import { listOf } from '../../verifier/directory/releases.js';

/** The commitments of the first `count` versions. It searches only for those that `start` lacks. */
export async function proveVersions(
  connection: Connection,
  start: UserState,
  count: number,
): Promise<{ state: UserState; earlier: Uint8Array[] }> {
  let state = start;
  const earlier: Uint8Array[] = [];
  const commitmentOf = (wanted: number) =>
    labelState(state, RELEASES_LABEL).known.find(
      ({ version, commitment }) => version === wanted && !isZero(commitment),
    )?.commitment;
  // Downwards, since a search also proves the lesser versions on its ladder.
  for (let version = count - 1; version >= 0; version--) {
    if (!commitmentOf(version)) {
      ({ state } = await searchOrExpiry(connection, state, RELEASES_LABEL, version));
    }
    earlier.push(commitmentOf(version) as Uint8Array);
  }
  return { state, earlier: earlier.reverse() };
}

/** Holds a list to each version that it names. Only a signed list can set off the searches. */
export async function checkWholeChain(
  connection: Connection,
  found: SearchResult,
  keys: readonly PublicKey[],
): Promise<UserState> {
  const { length } = listOf(connection.config, found, keys).earlier;
  const { state } = await proveVersions(connection, found.state, length);
  if (state !== found.state) listOf(connection.config, { ...found, state }, keys);
  return state;
}
