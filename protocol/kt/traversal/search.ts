// "Fixed-Version Searches" and "Greatest-Version Searches".
import { frontier, leftChild, rightChild, root } from '../search-tree.js';
import { rightmostDistinguished, type Tree } from './distinguished.js';
import {
  fixedVersionLadder,
  greatestVersionLadder,
  inclusionLadder,
  type Lookups,
  versionMissing,
} from './ladders.js';
import { type Traversal, timestampOf } from './source.js';

export interface Found {
  /** The leftmost of the inspected entries that holds the version. */
  position: number;
  /** Whether a distinguished entry stands at or right of it, so that it needs no monitoring. */
  settled: boolean;
  /** Whether that entry is past the maximum lifetime, so that the search gives no value. */
  expired: boolean;
  /** The versions whose inclusion the search has proved. */
  included: Set<number>;
}

export function* search(
  tree: Tree,
  label: Uint8Array,
  target: number,
  kind: 'fixed' | 'greatest',
): Traversal<Found> {
  const lookups: Lookups = { label, proved: [] };
  const distinguished = yield* rightmostDistinguished(tree);
  const position =
    kind === 'fixed'
      ? yield* fixedVersionSearch(tree, lookups, target)
      : yield* greatestVersionSearch(tree, lookups, target, distinguished);
  const included = lookups.proved.filter((each) => each.included).map((each) => each.version);
  return {
    position,
    settled: position <= (distinguished ?? -1),
    expired: kind === 'fixed' && (yield* isExpired(tree, position)),
    included: new Set(included),
  };
}

function* isExpired({ config, size }: Tree, position: number): Traversal<boolean> {
  const age = (yield* timestampOf(size - 1)) - (yield* timestampOf(position));
  return age >= (config.maximumLifetime ?? Infinity);
}

/** Step 2: the search skips down the frontier to its last expired entry. */
function* startOfSearch(tree: Tree): Traversal<number> {
  let start = root(tree.size);
  for (const position of frontier(tree.size)) {
    if (yield* isExpired(tree, position)) start = position;
  }
  return start;
}

// Step 1, on the order of timestamps, is checked as each one is read. Step 3's check holds by
// construction: a lookup that could contradict an earlier one is omitted.
function* fixedVersionSearch(tree: Tree, lookups: Lookups, target: number): Traversal<number> {
  let first: number | undefined;
  let at: number | undefined = yield* startOfSearch(tree);
  while (at !== undefined) {
    if (yield* fixedVersionLadder(lookups, at, target)) {
      first = at;
      at = (yield* isExpired(tree, at)) ? undefined : leftChild(at);
    } else {
      at = rightChild(at, tree.size);
    }
  }
  if (first === undefined) throw versionMissing(target, tree.size - 1);
  // Step 6, widened to every commitment that monitoring will later depend on.
  yield* inclusionLadder(lookups, first, target, 'search');
  return first;
}

function* greatestVersionSearch(
  tree: Tree,
  lookups: Lookups,
  target: number,
  distinguished: number | undefined,
): Traversal<number> {
  let first: number | undefined;
  for (const at of frontier(tree.size).filter((each) => each >= (distinguished ?? 0))) {
    // Inclusions carry over to the right, so no later entry can fall short of an earlier one.
    if (yield* greatestVersionLadder(lookups, at, target, at === distinguished)) first ??= at;
  }
  if (first === undefined) throw versionMissing(target, tree.size - 1);
  return first;
}
