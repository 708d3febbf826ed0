// The user's side of "Monitor".
import { equal } from '../../bytes.js';
import { InputError, PolicyError, VerificationError } from '../../errors.js';
import type { Configuration } from '../config.js';
import { describeLabel } from '../label.js';
import type { MonitorLabel, MonitorRequest, MonitorResponse } from '../messages.js';
import type { MonitorMapEntry, PrefixLeaf } from '../structures.js';
import { versionMissing } from '../traversal/ladders.js';
import { type Monitored, monitor } from '../traversal/monitor.js';
import type { Source } from '../traversal/source.js';
import { checkFresh, type Moment, verifyQuery } from './head.js';
import {
  greatestKnown,
  type LabelState,
  labelState,
  normalizeMap,
  type Ownership,
  type UserState,
  withLabel,
} from './state.js';

export interface MonitorResult {
  state: UserState;
  /** The owned labels that have distinguished entries left to check. */
  unfinished: Uint8Array[];
}

const invalid = (problem: string) => new VerificationError('KT_PROOF_INVALID', problem);

function unexpectedVersion(label: Uint8Array, version: number): PolicyError {
  const problem = `${describeLabel(label)} has a version ${version} that its owner did not make`;
  return new PolicyError('KT_UNEXPECTED_VERSION', problem);
}

/** The first version since ownership began that the user knows to exist and did not make. */
export function firstUnexpected(state: LabelState): number | undefined {
  const made = state.owner?.made ?? [];
  const last = made.find(({ version }, index) => made[index + 1]?.version !== version + 1);
  return last && last.version < greatestKnown(state) ? last.version + 1 : undefined;
}

export function checkOwnVersions(state: UserState, label: Uint8Array): void {
  const unexpected = firstUnexpected(labelState(state, label));
  if (unexpected !== undefined) throw unexpectedVersion(label, unexpected);
}

function leafOf(state: UserState, label: Uint8Array, version: number): PrefixLeaf {
  const known = labelState(state, label).known.find((each) => each.version === version);
  if (known) return known;
  const problem = `version ${version} of ${describeLabel(label)} has never been looked up`;
  throw new InputError('STATE_INVALID', problem);
}

/** Hands out `label_versions`, each of which must be a version that the owner made. */
function claimsOf(state: UserState, owned: MonitorLabel[], labelVersions: number[][]) {
  if (labelVersions.length !== owned.length) {
    throw invalid(`the response covers ${labelVersions.length} of ${owned.length} owned labels`);
  }
  const left = labelVersions.map((versions) => [...versions]);
  const next: Source['ownedVersion'] = (label) => {
    const index = owned.findIndex((each) => equal(each.label, label));
    if (labelVersions[index]?.length === 0) throw invalid('a distinguished entry is left out');
    const version = left[index]?.shift();
    const made = labelState(state, label).owner?.made ?? [];
    if (version === undefined || made.some((each) => each.version === version)) return version;
    // The response has no VRF proofs for such a version, so the claim cannot be verified.
    if (version > (made[0]?.version ?? -1)) throw unexpectedVersion(label, version);
    const problem = `${describeLabel(label)} has gone back to version ${version}`;
    throw new VerificationError('KT_VERSION_HIDDEN', problem);
  };
  return { next, usedUp: () => left.every((versions) => versions.length === 0) };
}

/** No distinguished entry may fall short of a version that the owner saw in or before it. */
function advanceOwner(owner: Ownership, greatest: MonitorMapEntry[]): Ownership {
  let floor = -1;
  for (const { position, version } of greatest) {
    floor = Math.max(
      floor,
      owner.made.findLast((each) => each.position <= position)?.version ?? -1,
    );
    if (version < floor) throw versionMissing(floor, position);
    floor = version;
  }
  return { ...owner, rightmost: greatest.at(-1)?.position ?? owner.rightmost };
}

function advance(before: LabelState, asked: MonitorLabel, result: Monitored): LabelState {
  const others = before.entries.filter(
    ({ version }) => !asked.entries.some((entry) => entry.version === version),
  );
  const owner = before.owner && advanceOwner(before.owner, result.greatest);
  return { ...before, entries: normalizeMap([...others, ...result.entries]), owner };
}

/**
 * Verifies one monitoring response. `request` may cover any part of what the state monitors.
 * @example
 * ```js
 * import { lastOf, verifyMonitor } from 'airlock-tee/kt';
 * const request = { last: lastOf(state), labels: [] }; // With no label, it only moves the head.
 * const response = await transport.monitor(request);
 * const { state: next } = verifyMonitor(config, state, request, response, Date.now());
 * ```
 */
export function verifyMonitor(
  config: Configuration,
  state: UserState,
  { labels }: Omit<MonitorRequest, 'last'>,
  response: MonitorResponse,
  now: Moment,
): MonitorResult {
  const owned = labels.filter(({ rightmost }) => rightmost !== undefined);
  for (const { label } of owned) checkOwnVersions(state, label);
  const claims = claimsOf(state, owned, response.labelVersions);
  const { view, result } = verifyQuery(config, state.view, {
    fullTreeHead: response.fullTreeHead,
    proof: response.monitor,
    leafOf: (label, version) => leafOf(state, label, version),
    ownedVersion: claims.next,
    *traverse(tree) {
      const results: [MonitorLabel, Monitored][] = [];
      for (const asked of labels) results.push([asked, yield* monitor(tree, asked)]);
      return results;
    },
  });
  if (!claims.usedUp()) throw invalid('the response has more versions than distinguished entries');
  let next = { ...state, view };
  for (const [asked, monitored] of result) {
    next = withLabel(next, advance(labelState(state, asked.label), asked, monitored));
  }
  checkFresh(config, view, now);
  const unfinished = result.filter(([, { complete }]) => !complete).map(([{ label }]) => label);
  return { state: next, unfinished };
}
