// "Monitoring the Tree": the contact algorithm, and then the owner's.
import { InputError } from '../../errors.js';
import type { MonitorLabel } from '../messages.js';
import { rightAncestors } from '../search-tree.js';
import type { MonitorMapEntry } from '../structures.js';
import { distinguishedOnPath, eachDistinguishedAfter, type Tree } from './distinguished.js';
import { greatestVersionLadder, inclusionLadder, type Lookups } from './ladders.js';
import { ask, type Traversal } from './source.js';

export interface Monitored {
  /** The map entries that still need monitoring, at their new positions. */
  entries: MonitorMapEntry[];
  /** For an owner: the greatest version in each distinguished entry, or -1 for none. */
  greatest: MonitorMapEntry[];
  /** False if the owner has distinguished entries left to check. */
  complete: boolean;
}

export function* monitor(tree: Tree, request: MonitorLabel): Traversal<Monitored> {
  const lookups: Lookups = { label: request.label, proved: [] };
  const entries = yield* monitorContact(tree, lookups, request.entries);
  if (request.rightmost === undefined) return { entries, greatest: [], complete: true };
  return { entries, ...(yield* monitorOwner(tree, lookups, request.rightmost)) };
}

function* monitorContact(
  tree: Tree,
  lookups: Lookups,
  entries: readonly MonitorMapEntry[],
): Traversal<MonitorMapEntry[]> {
  const targets = new Map<number, number>();
  const remaining: MonitorMapEntry[] = [];
  for (const entry of entries.toReversed()) {
    const moved = yield* moveUp(tree, lookups, entry, targets);
    if (moved) remaining.unshift(moved);
  }
  return remaining;
}

/** Follows one map entry up the tree. Returns undefined once it needs no more monitoring. */
function* moveUp(
  tree: Tree,
  lookups: Lookups,
  entry: MonitorMapEntry,
  targets: Map<number, number>,
): Traversal<MonitorMapEntry | undefined> {
  const { version } = entry;
  const distinguished = yield* distinguishedOnPath(tree, entry.position);
  let { position } = entry;
  for (const ancestor of rightAncestors(entry.position, tree.size)) {
    if (distinguished.includes(position)) break;
    const earlier = targets.get(ancestor);
    if (earlier !== undefined) {
      if (earlier > version) return undefined;
      throw new InputError('BAD_REQUEST', 'monitored versions must rise with their positions');
    }
    yield* inclusionLadder(lookups, ancestor, version, 'monitor');
    targets.set(ancestor, version);
    position = ancestor;
  }
  return distinguished.includes(position) ? undefined : { position, version };
}

function* monitorOwner(
  tree: Tree,
  lookups: Lookups,
  rightmost: number,
): Traversal<Omit<Monitored, 'entries'>> {
  const greatest: MonitorMapEntry[] = [];
  const complete = yield* eachDistinguishedAfter(tree, rightmost, function* (position) {
    const claimed = yield* ask((source) => source.ownedVersion(lookups.label, position));
    if (claimed === undefined) return false;
    // An entry older than the label is claimed as version 0, which its ladder then denies.
    const holds = yield* greatestVersionLadder(lookups, position, claimed, true);
    greatest.push({ position, version: holds ? claimed : -1 });
    return true;
  });
  return { greatest, complete };
}
