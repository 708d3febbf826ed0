// The user's side of "Search" and "Update".
import { equal, isZero, toHex } from '../../bytes.js';
import { recentResults } from '../../cache.js';
import { VerificationError } from '../../errors.js';
import { commit, isAuthorized, toSearchKey, vrfInput } from '../computations.js';
import type { Configuration } from '../config.js';
import { baseLadder } from '../ladder.js';
import type {
  BinaryLadderStep,
  ExpiryProof,
  SearchRequest,
  SearchResponse,
  UpdateRequest,
  UpdateResponse,
} from '../messages.js';
import { type Found, search } from '../traversal/search.js';
import { checkFresh, type Moment, verifyQuery } from './head.js';
import {
  greatestKnown,
  type KnownVersion,
  labelState,
  mergeKnown,
  newestTimestamp,
  normalizeMap,
  type UserState,
  type View,
  withLabel,
} from './state.js';

export interface SearchResult {
  state: UserState;
  version: number;
  value: Uint8Array;
  /** A log entry that holds the version: the first, after a fixed-version search. */
  position: number;
  /** Whether a distinguished entry holds it, where its owner will see it. */
  settled: boolean;
  /** That of the newest log entry: the result is true as of then. */
  timestamp: number;
}

/** What a proof of expiry shows: `position` is an expired entry that holds the version. */
export type Expiry = Pick<SearchResult, 'state' | 'version' | 'position' | 'timestamp'>;

const invalid = (problem: string) => new VerificationError('KT_PROOF_INVALID', problem);

/** A client meets the same few VRF proofs in each bundle, and they are most of the cost. */
const recallVrf = recentResults<Uint8Array | undefined>(256);

/** Step 1. */
function verifyLadder(
  { suite, vrfPublicKey }: Configuration,
  label: Uint8Array,
  target: number,
  steps: BinaryLadderStep[],
): KnownVersion[] {
  const versions = baseLadder(target);
  if (steps.length !== versions.length) {
    throw invalid(`the binary ladder has ${steps.length} steps and needs ${versions.length}`);
  }
  return versions.map((version, index) => {
    const { proof, commitment } = steps[index] as BinaryLadderStep;
    const input = [vrfPublicKey, vrfInput(label, version), proof] as const;
    const output = recallVrf([suite.id, ...input.map(toHex)].join(), () =>
      suite.vrf.verify(...input),
    );
    if (output) return { version, vrfOutput: toSearchKey(output), commitment };
    throw new VerificationError('KT_VRF_INVALID', `the VRF proof of version ${version} is wrong`);
  });
}

/** The user keeps these commitments, so none may be there that the proof did not cover. */
function checkAllProved(ladder: KnownVersion[], { included }: Found): void {
  const stray = ladder.find((step) => !isZero(step.commitment) && !included.has(step.version));
  if (stray) throw invalid(`nothing proves the commitment given for version ${stray.version}`);
}

/** Steps 1 to 4, which are all that a proof of expiry has. */
function verifyPath(
  config: Configuration,
  before: View,
  { label, version, kind }: { label: Uint8Array; version: number; kind: 'fixed' | 'greatest' },
  proof: ExpiryProof,
): { view: View; result: Found; ladder: KnownVersion[]; target: KnownVersion } {
  const ladder = verifyLadder(config, label, version, proof.binaryLadder);
  const stepOf = (wanted: number) => ladder.find((step) => step.version === wanted) as KnownVersion;
  const { view, result } = verifyQuery(config, before, {
    fullTreeHead: proof.fullTreeHead,
    proof: proof.search,
    leafOf: (_, wanted) => stepOf(wanted),
    traverse: (tree) => search(tree, label, version, kind),
  });
  checkAllProved(ladder, result);
  return { view, result, ladder, target: stepOf(version) };
}

/** Step 5. */
function checkValue(
  config: Configuration,
  label: Uint8Array,
  { version, commitment }: KnownVersion,
  { opening, value }: SearchResponse,
): void {
  if (!equal(commit(config, opening, label, value), commitment)) {
    throw new VerificationError('KT_VALUE_INVALID', 'the value does not open its commitment');
  }
  if (!isAuthorized(config, label, version, value)) {
    throw new VerificationError('KT_VALUE_INVALID', 'the service operator did not sign the value');
  }
}

/**
 * Verifies the response to one search, and gives the value with the user's new state.
 * @example
 * ```js
 * import { lastOf, verifySearch } from 'airlock-tee/kt';
 * const request = { last: lastOf(state), label, version: undefined };
 * const found = verifySearch(config, state, request, await transport.search(request), Date.now());
 * ```
 */
export function verifySearch(
  config: Configuration,
  state: UserState,
  request: Omit<SearchRequest, 'last'>,
  response: SearchResponse,
  now: Moment,
): SearchResult {
  const { label } = request;
  const kind = request.version === undefined ? 'greatest' : 'fixed';
  const version = request.version ?? response.version;
  if (version === undefined || (kind === 'fixed' && response.version !== undefined)) {
    throw invalid('the response is to the other kind of search');
  }
  const query = { label, version, kind } as const;
  const { view, result, ladder, target } = verifyPath(config, state.view, query, response);
  if (result.expired)
    throw invalid(`the response gives a value for the expired version ${version}`);
  checkValue(config, label, target, response);

  const before = labelState(state, label);
  if (kind === 'greatest' && version < greatestKnown(before)) {
    const problem = `version ${version} is given as the greatest, after ${greatestKnown(before)}`;
    throw new VerificationError('KT_VERSION_HIDDEN', problem);
  }
  const known = mergeKnown(before.known, ladder);
  checkFresh(config, view, now);
  const { position, settled } = result;
  // A third party does a contact's monitoring for it.
  const watched = settled || config.mode !== 'contactMonitoring' ? [] : [{ position, version }];
  const entries = normalizeMap([...before.entries, ...watched]);
  return {
    state: withLabel({ ...state, view }, { ...before, known, entries }),
    version,
    value: response.value.value,
    position,
    settled,
    timestamp: newestTimestamp(view),
  };
}

/** Verifies that a search for `version` by its number ends in an entry past the maximum lifetime. */
export function verifyExpiry(
  config: Configuration,
  state: UserState,
  { label, version }: { label: Uint8Array; version: number },
  proof: ExpiryProof,
  now: Moment,
): Expiry {
  const query = { label, version, kind: 'fixed' } as const;
  const { view, result, ladder } = verifyPath(config, state.view, query, proof);
  if (!result.expired) {
    const problem = `the log says that version ${version} has expired, and proves that it has not`;
    throw new VerificationError('KT_VERSION_HIDDEN', problem);
  }
  const before = labelState(state, label);
  const known = mergeKnown(before.known, ladder);
  checkFresh(config, view, now);
  return {
    state: withLabel({ ...state, view }, { ...before, known }),
    version,
    position: result.position,
    timestamp: newestTimestamp(view),
  };
}

/**
 * Verifies an update as a search for the greatest version, and makes the user its owner.
 * @example
 * ```js
 * import { lastOf, verifyUpdate } from 'airlock-tee/kt';
 * const request = { last: lastOf(state), label, value };
 * const made = verifyUpdate(config, state, request, await transport.update(request), Date.now());
 * ```
 */
export function verifyUpdate(
  config: Configuration,
  state: UserState,
  { label, value }: Omit<UpdateRequest, 'last'>,
  { prefix, ...response }: UpdateResponse,
  now: Moment,
): SearchResult {
  const asSearch = { ...response, value: { prefix, value } };
  const result = verifySearch(config, state, { label, version: undefined }, asSearch, now);
  // A manager answers a repeated update with the old entry, which the operator's signature dates.
  const predated = result.position < state.view.size && config.mode !== 'thirdPartyManagement';
  if (predated || result.version <= greatestKnown(labelState(state, label))) {
    throw new VerificationError('KT_VERSION_MISSING', 'the update made no new version');
  }
  return { ...result, state: own(result, label, 'continue') };
}

/**
 * Records the result of a greatest-version search as the owner's own version. With `restart`,
 * the owner accepts all that came before it.
 * @example
 * ```js
 * import { NEW_USER, own, searchLabel } from 'airlock-tee/kt';
 * const state = own(await searchLabel(connection, NEW_USER, label), label, 'restart');
 * ```
 */
export function own(
  { state, position, version, settled }: SearchResult,
  label: Uint8Array,
  history: 'continue' | 'restart',
): UserState {
  const before = labelState(state, label);
  const earlier = history === 'continue' ? before.owner : undefined;
  const made = [...(earlier?.made ?? []), { position, version }];
  const entries = normalizeMap([...before.entries, ...(settled ? [] : [{ position, version }])]);
  // Past version 0 the search has skipped lookups in this entry, so monitoring must cover it.
  const checked = version === 0 ? position : Math.max(0, position - 1);
  const owner = { rightmost: earlier?.rightmost ?? checked, made };
  return withLabel(state, { ...before, entries, owner });
}
