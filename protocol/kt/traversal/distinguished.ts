// "Distinguished Log Entries": those that every label owner checks.
import type { Configuration } from '../config.js';
import { frontier, leftChild, pathTo, rightChild, root } from '../search-tree.js';
import { type Traversal, timestampOf } from './source.js';

/** The log that a traversal walks. */
export interface Tree {
  config: Configuration;
  size: number;
}

/** The distinguished entries on the path to `position`. They are always the top of that path. */
export function* distinguishedOnPath(tree: Tree, position: number): Traversal<number[]> {
  const found: number[] = [];
  let left = 0;
  let right = yield* timestampOf(tree.size - 1);
  for (const at of pathTo(position, tree.size)) {
    if (right - left < tree.config.reasonableMonitoringWindow) break;
    found.push(at);
    if (position < at) right = yield* timestampOf(at);
    if (position > at) left = yield* timestampOf(at);
  }
  return found;
}

export function* rightmostDistinguished(tree: Tree): Traversal<number | undefined> {
  return (yield* distinguishedOnPath(tree, tree.size - 1)).at(-1);
}

/** The rightmost of a tree's entries that is distinguished once an entry is added at `next`. */
export function rightmostDistinguishedBefore(
  tree: Tree,
  frontierTimestamps: readonly number[],
  next: number,
): number | undefined {
  const leftBounds = [0, ...frontierTimestamps];
  return frontier(tree.size).findLast(
    (_, index) => next - (leftBounds[index] as number) >= tree.config.reasonableMonitoringWindow,
  );
}

/** Visits the distinguished entries right of `after`, in order, until `visit` returns false. */
export function* eachDistinguishedAfter(
  tree: Tree,
  after: number,
  visit: (position: number) => Traversal<boolean>,
): Traversal<boolean> {
  function* walk(at: number | undefined, left: number, right: number): Traversal<boolean> {
    if (at === undefined || right - left < tree.config.reasonableMonitoringWindow) return true;
    const timestamp = yield* timestampOf(at);
    if (at > after + 1 && !(yield* walk(leftChild(at), left, timestamp))) return false;
    if (at > after && !(yield* visit(at))) return false;
    return yield* walk(rightChild(at, tree.size), timestamp, right);
  }
  return yield* walk(root(tree.size), 0, yield* timestampOf(tree.size - 1));
}
