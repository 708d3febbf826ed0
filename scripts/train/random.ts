import { createHash } from 'node:crypto';

/** A shuffle that depends on `seed` alone: items are ordered by a hash of their position. */
export function shuffled<T>(items: readonly T[], seed: string): T[] {
  return items
    .map((item, index) => ({
      item,
      rank: createHash('sha256').update(`${seed}/${index}`).digest(),
    }))
    .sort((a, b) => a.rank.compare(b.rank))
    .map(({ item }) => item);
}
