// Does once the work that would give the same result again. A function's arguments are its whole
// key, and it works on copies of them, so nothing that a caller changes later can reach a result.
import { equal } from './bytes.js';

/**
 * Gives `work(...args)`. `work` must depend on its arguments alone, with no clock. Its result may
 * be shared with later calls, so it must not be changed or handed to the library's caller.
 */
export type Recall = <Args extends unknown[], T>(work: (...args: Args) => T, ...args: Args) => T;

export const afresh: Recall = (work, ...args) => work(...args);

interface Entry {
  args: unknown[];
  result: unknown;
}

/** Keeps each function's `limit` most recently used results. One that throws or rejects leaves none. */
export function remembering(limit: number): Recall {
  const kept = new WeakMap<object, Entry[]>();
  return <Args extends unknown[], T>(work: (...args: Args) => T, ...given: Args): T => {
    const entries = kept.get(work) ?? [];
    kept.set(work, entries);
    const forget = (entry: Entry): void => {
      const at = entries.indexOf(entry);
      if (at >= 0) entries.splice(at, 1);
    };
    let entry = entries.find(({ args }) => same(args, given));
    if (entry) forget(entry);
    else {
      const args = copyOf(given);
      const made = { args, result: work(...args) };
      if (made.result instanceof Promise) made.result.catch(() => forget(made));
      entry = made;
    }
    if (entries.unshift(entry) > limit) entries.pop();
    return entry.result as T;
  };
}

function isPlain(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && !!value && Object.getPrototypeOf(value) === Object.prototype;
}

/** Copies bytes, arrays and plain objects, to any depth. */
export function copyOf<T>(value: T): T {
  if (value instanceof Uint8Array) return new Uint8Array(value) as T;
  if (Array.isArray(value)) return value.map(copyOf) as T;
  if (!isPlain(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([name, one]) => [name, copyOf(one)])) as T;
}

/** Any object that {@link copyOf} cannot copy could have changed, so it is the same as nothing. */
function same(kept: unknown, given: unknown): boolean {
  if (typeof kept !== 'object' || kept === null) return Object.is(kept, given);
  if (kept instanceof Uint8Array) return given instanceof Uint8Array && equal(kept, given);
  if (Array.isArray(kept)) {
    if (!Array.isArray(given) || kept.length !== given.length) return false;
    for (let at = 0; at < kept.length; at++) if (!same(kept[at], given[at])) return false;
    return true;
  }
  if (!isPlain(kept) || !isPlain(given)) return false;
  const [names, others] = [Object.keys(kept), Object.keys(given)];
  return (
    names.length === others.length &&
    names.every((name, at) => name === others[at] && same(kept[name], given[name]))
  );
}
