// "Implicit Binary Search Tree". Sizes may pass 2^32, so nothing here uses bitwise operators.

export function largestPowerOfTwo(atMost: number): number {
  let power = 1;
  while (power * 2 <= atMost) power *= 2;
  return power;
}

/** 2^level: the entry's subtree reaches fewer than this many entries to either side. */
function reach(position: number): number {
  let power = 1;
  while ((position + 1) % (power * 2) === 0) power *= 2;
  return power;
}

export function root(size: number): number {
  return largestPowerOfTwo(size) - 1;
}

export function leftChild(position: number): number | undefined {
  const step = reach(position) / 2;
  return step < 1 ? undefined : position - step;
}

export function rightChild(position: number, size: number): number | undefined {
  let step = reach(position) / 2;
  while (step >= 1 && position + step >= size) step /= 2;
  return step < 1 ? undefined : position + step;
}

/** The entries from the root down to `position`, both included. */
export function pathTo(position: number, size: number): number[] {
  const path: number[] = [];
  let at: number | undefined = root(size);
  while (at !== undefined) {
    path.push(at);
    if (at === position) return path;
    at = position < at ? leftChild(at) : rightChild(at, size);
  }
  throw new RangeError(`a log of ${size} entries has no entry ${position}`);
}

export function frontier(size: number): number[] {
  return size === 0 ? [] : pathTo(size - 1, size);
}

/** The part of an entry's direct path that lies to its right, from left to right. */
export function rightAncestors(position: number, size: number): number[] {
  return pathTo(position, size)
    .filter((at) => at > position)
    .reverse();
}
