// "Updating Views of the Tree".
import { frontier, rightAncestors } from '../search-tree.js';
import { type Traversal, timestampOf } from './source.js';

/** Asks for the timestamps that lead from a tree of `last` entries (0: none) to one of `size`. */
export function* updateView(last: number, size: number): Traversal<void> {
  const bridge = last === 0 ? [] : rightAncestors(last - 1, size);
  // Sources skip each timestamp that the user has, which leaves the remainder of the frontier.
  for (const position of [...bridge, ...frontier(size)]) yield* timestampOf(position);
}
