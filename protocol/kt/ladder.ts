// "Binary Ladder": the versions of a label to look up in one log entry.
import { MAX_VERSION } from './structures.js';

/** The lookups that establish `greatest` as the greatest version. */
export function baseLadder(greatest: number): number[] {
  const versions = [0];
  let lower = 0;
  let upper = 1;
  for (; upper <= greatest; upper = 2 * upper + 1) {
    versions.push(upper);
    lower = upper;
  }
  versions.push(upper);
  while (lower + 1 < upper) {
    const middle = Math.floor((lower + upper) / 2);
    versions.push(middle);
    if (middle <= greatest) lower = middle;
    else upper = middle;
  }
  return versions.filter((version) => version <= MAX_VERSION);
}

/** The lookups that show the greatest version to be at least `target`. */
export function monitorLadder(target: number): number[] {
  return baseLadder(target).filter((version) => version <= target);
}

/** Whether the outcome of one lookup ends a ladder for `target`. */
export type LadderEnd = (target: number, version: number, included: boolean) => boolean;

export const endsFixedVersionLadder: LadderEnd = (target, version, included) =>
  included ? version >= target : version <= target;

export const endsGreatestVersionLadder: LadderEnd = (target, version, included) =>
  included ? version > target : version <= target;
