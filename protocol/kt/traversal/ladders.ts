// The three binary ladders, with the lookups that each omits.
import { VerificationError } from '../../errors.js';
import {
  baseLadder,
  endsFixedVersionLadder,
  endsGreatestVersionLadder,
  type LadderEnd,
  monitorLadder,
} from '../ladder.js';
import { ask, type Traversal, timestampOf } from './source.js';

interface Lookup {
  position: number;
  version: number;
  included: boolean;
}

/** One label, and what one response has proved about it so far. */
export interface Lookups {
  label: Uint8Array;
  proved: Lookup[];
}

/** Whether an earlier lookup of the same version makes one in this entry unnecessary. */
type Omission = (earlier: Lookup, position: number) => boolean;

const inSameEntry: Omission = (earlier, position) => earlier.position === position;

const implied: Omission = (earlier, position) =>
  earlier.included ? earlier.position <= position : earlier.position >= position;

interface Ladder {
  position: number;
  target: number;
  versions: number[];
  omits: Omission;
  ends: LadderEnd;
}

/** Returns the lookup that ended the ladder early, if one did. */
function* climb({ label, proved }: Lookups, ladder: Ladder): Traversal<Lookup | undefined> {
  const { position, target } = ladder;
  // The entry's leaf in the log tree cannot be computed without its timestamp.
  yield* timestampOf(position);
  let end: Lookup | undefined;
  for (const version of ladder.versions) {
    let lookup = proved.find((each) => each.version === version && ladder.omits(each, position));
    if (!lookup) {
      const included = yield* ask((source) => source.lookup(label, position, version));
      lookup = { position, version, included };
      proved.push(lookup);
    }
    if (ladder.ends(target, version, lookup.included)) {
      end = lookup;
      break;
    }
  }
  yield* ask((source) => source.endLadder());
  return end;
}

/** Whether the entry's greatest version is at least `target`. */
export function* fixedVersionLadder(
  lookups: Lookups,
  position: number,
  target: number,
): Traversal<boolean> {
  const ladder = { position, target, versions: baseLadder(target), omits: implied };
  const end = yield* climb(lookups, { ...ladder, ends: endsFixedVersionLadder });
  return end?.included === true;
}

/** Whether the entry's greatest version is `target`, as opposed to a lesser one or none. */
export function* greatestVersionLadder(
  lookups: Lookups,
  position: number,
  target: number,
  distinguished: boolean,
): Traversal<boolean> {
  const omits = distinguished ? inSameEntry : implied;
  const ladder = { position, target, versions: baseLadder(target), omits };
  const end = yield* climb(lookups, { ...ladder, ends: endsGreatestVersionLadder });
  if (end?.included) {
    const problem = `version ${target} is given as the greatest, but version ${end.version} exists`;
    throw new VerificationError('KT_VERSION_HIDDEN', problem);
  }
  return end === undefined;
}

/**
 * Requires `target`, and each lesser version on its ladder, to be in the entry. A search may rely
 * on what it found further left. Monitoring may not: searches that start here will not look there.
 */
export function* inclusionLadder(
  lookups: Lookups,
  position: number,
  target: number,
  purpose: 'search' | 'monitor',
): Traversal<void> {
  const omits = purpose === 'search' ? implied : inSameEntry;
  const ladder = { position, target, versions: monitorLadder(target), omits };
  const end = yield* climb(lookups, { ...ladder, ends: endsGreatestVersionLadder });
  if (end) throw versionMissing(end.version, position);
}

export function versionMissing(version: number, position: number): VerificationError {
  const problem = `log entry ${position} should hold version ${version} of the label and does not`;
  return new VerificationError('KT_VERSION_MISSING', problem);
}
