// What a user keeps between queries. Nothing here is changed in place: verifying a response
// returns a new state, so a response that fails leaves the old one as it was.
import { equal, isZero } from '../../bytes.js';
import { VerificationError } from '../../errors.js';
import { fullSubtrees, type RetainedTree } from '../log-tree.js';
import { Label, MonitorMapEntry, NodeValue, type PrefixLeaf } from '../structures.js';
import { type Codec, optional, struct, uint8, uint32, uint64, vector } from '../tls.js';

export interface View extends RetainedTree {
  /** Those of the entries on the frontier. */
  timestamps: number[];
}

const viewFields = struct<View>({
  size: uint64,
  fullSubtrees: vector(uint8, NodeValue),
  timestamps: vector(uint8, uint64),
});

export const View: Codec<View> = {
  write: viewFields.write,
  read(take) {
    const view = viewFields.read(take);
    const { length } = fullSubtrees(view.size);
    if (view.fullSubtrees.length === length && view.timestamps.length === length) return view;
    throw new Error('the view does not fit its tree size');
  },
};

export const EMPTY_VIEW: View = { size: 0, fullSubtrees: [], timestamps: [] };

export function newestTimestamp(view: View): number {
  return view.timestamps.at(-1) ?? 0;
}

/** A version's search key, and its commitment or zeros. Monitor responses carry neither. */
export interface KnownVersion extends PrefixLeaf {
  version: number;
}

export interface Ownership {
  /** The owner has yet to check the distinguished entries to the right of this one. */
  rightmost: number;
  /** The versions that the owner made, in order, each with an entry that holds it. */
  made: MonitorMapEntry[];
}

export interface LabelState {
  label: Uint8Array;
  known: KnownVersion[];
  /** The monitoring map. Positions and versions both rise. */
  entries: MonitorMapEntry[];
  owner: Ownership | undefined;
}

export interface UserState {
  view: View;
  labels: LabelState[];
}

const KnownVersion = struct<KnownVersion>({
  version: uint32,
  vrfOutput: NodeValue,
  commitment: NodeValue,
});
const MonitorMap = vector(uint32, MonitorMapEntry);
const LabelState = struct<LabelState>({
  label: Label,
  known: vector(uint32, KnownVersion),
  entries: MonitorMap,
  owner: optional(struct<Ownership>({ rightmost: uint64, made: MonitorMap })),
});
export const UserState: Codec<UserState> = struct({
  view: View,
  labels: vector(uint32, LabelState),
});

export const NEW_USER: UserState = { view: EMPTY_VIEW, labels: [] };

/**
 * The `last` field of the user's next request.
 * @example
 * ```js
 * import { lastOf } from 'airlock-tee/kt';
 * const request = { last: lastOf(state), label, version: undefined };
 * ```
 */
export function lastOf({ view }: UserState): number | undefined {
  return view.size === 0 ? undefined : view.size;
}

export function labelState(state: UserState, label: Uint8Array): LabelState {
  const found = state.labels.find((each) => equal(each.label, label));
  return found ?? { label, known: [], entries: [], owner: undefined };
}

export function withLabel(state: UserState, changed: LabelState): UserState {
  const at = state.labels.findIndex((each) => equal(each.label, changed.label));
  return { ...state, labels: at < 0 ? [...state.labels, changed] : state.labels.with(at, changed) };
}

/** Takes an owned version, and the owner's checks, back to an earlier entry that holds it. */
export function ownFrom(
  state: UserState,
  label: Uint8Array,
  { position, version }: MonitorMapEntry,
): UserState {
  const before = labelState(state, label);
  const { owner } = before;
  const at = owner?.made.findIndex((each) => each.version === version && each.position > position);
  if (!owner || at === undefined || at < 0) return state;
  const made = owner.made.with(at, { position, version });
  const rightmost = Math.min(owner.rightmost, position);
  return withLabel(state, { ...before, owner: { rightmost, made } });
}

/** The greatest version that the user has seen in the log, or -1. */
export function greatestKnown({ known }: LabelState): number {
  return known.findLast(({ commitment }) => !isZero(commitment))?.version ?? -1;
}

/** Adds what a verified response has shown. A commitment, once seen, may never change. */
export function mergeKnown(known: KnownVersion[], shown: KnownVersion[]): KnownVersion[] {
  const merged = new Map(known.map((each) => [each.version, each]));
  for (const step of shown) {
    const before = merged.get(step.version)?.commitment;
    if (!before || isZero(before)) merged.set(step.version, step);
    else if (!isZero(step.commitment) && !equal(step.commitment, before)) {
      const problem = `version ${step.version} of the label is not what it was before`;
      throw new VerificationError('KT_VERSION_CHANGED', problem);
    }
  }
  return [...merged.values()].sort((a, b) => a.version - b.version);
}

/** Drops each map entry that another covers: one no further right, for a version no lower. */
export function normalizeMap(entries: MonitorMapEntry[]): MonitorMapEntry[] {
  const kept: MonitorMapEntry[] = [];
  for (const entry of entries.toSorted(
    (a, b) => a.position - b.position || b.version - a.version,
  )) {
    if (entry.version > (kept.at(-1)?.version ?? -1)) kept.push(entry);
  }
  return kept;
}
