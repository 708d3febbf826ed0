/** `list` with `item` at its end, unless it has one with the same `key`. */
export function including<T>(
  list: readonly T[] | undefined,
  item: T,
  key: (item: T) => string,
): readonly T[] {
  return list?.some((other) => key(other) === key(item)) ? list : [...(list ?? []), item];
}
