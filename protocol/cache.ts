/** Remembers the `limit` most recently used results of a pure function. */
export function recentResults<T>(limit: number): (name: string, compute: () => T) => T {
  const results = new Map<string, T>();
  return (name, compute) => {
    const result = results.has(name) ? (results.get(name) as T) : compute();
    results.delete(name);
    results.set(name, result);
    if (results.size > limit) results.delete(results.keys().next().value as string);
    return result;
  };
}
