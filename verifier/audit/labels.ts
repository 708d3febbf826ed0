// What stands in a row or a count where the log gives no name.

/** The caller gave no name, or the relay has no policy and asked for none. */
export const ANONYMOUS = '(anonymous)';
/** The decision has committed fields, and no caller in the clear. */
export const HIDDEN = '(hidden)';
/** The decision is missing or faulty, or was made after the request had gone. */
export const UNKNOWN = '(unknown)';
/** The model of an MCP call. */
export const NONE = '(none)';
/** The names for which the counts had no room. */
export const OTHERS = '(others)';

/** A name that could pass for one of the above is put in quotes. */
export function label(name: string): string {
  return /^["(]|^$/.test(name) ? JSON.stringify(name) : name;
}
