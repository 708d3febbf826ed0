import canonicalize from 'canonicalize';
import { fromUtf8, utf8 } from './bytes.js';
import { messageOf, VerificationError } from './errors.js';
import { describeFault, type JsonFault, syntaxFault } from './json-syntax.js';

export type JsonValue = null | boolean | number | string | JsonValue[] | JsonObject;
export type JsonObject = { [name: string]: JsonValue | undefined };

export interface JsonBudget {
  items: number;
  members: number;
}

export const MAX_JSON_DEPTH = 64;
/**
 * Two bytes of JSON can become a hundred in memory, so a request may hold only so many strings,
 * arrays and objects, and so many members. Numbers are bounded by the size of the body.
 */
export const REQUEST_BUDGET: JsonBudget = { items: 1 << 20, members: 1 << 16 };
const SURROGATE = /[\ud800-\udfff]/;

/** `JSON.parse`, less what two readers could disagree on: repeated names and invalid UTF-8. */
export function parseJson(
  input: string | Uint8Array,
  maxDepth: number = MAX_JSON_DEPTH,
  budget?: JsonBudget,
): JsonValue {
  let text = '';
  try {
    text = typeof input === 'string' ? input.replace(/^\uFEFF/, '') : fromUtf8(input);
    if (text === '') throw new Error('it is empty');
    const fault = structureFault(text, maxDepth, budget);
    if (fault === undefined) return JSON.parse(text);
    // After a lost quote or bracket, names only seem to repeat.
    throw new Error(describeFault(text, syntaxFault(text, fault.at) ?? fault));
  } catch (cause) {
    const fault = cause instanceof SyntaxError ? syntaxFault(text) : undefined;
    if (fault) throw new VerificationError('JSON_MALFORMED', describeFault(text, fault));
    throw new VerificationError('JSON_MALFORMED', messageOf(cause), { cause });
  }
}

export function isJsonObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** The UTF-8 of the canonical form (JCS, RFC 8785). */
export function canonicalJson(value: JsonValue): Uint8Array {
  return utf8(canonicalText(value));
}

export function canonicalText(value: JsonValue): string {
  try {
    return isInOrder(value) ? JSON.stringify(value) : (canonicalize(value) as string);
  } catch (cause) {
    throw new VerificationError('JSON_MALFORMED', messageOf(cause), { cause });
  }
}

/** Whether `JSON.stringify`, which is several times quicker, gives the canonical form of `value`. */
function isInOrder(value: JsonValue | undefined, depth: number = 0): boolean {
  if (typeof value === 'string') return !SURROGATE.test(value);
  if (typeof value === 'number') return Number.isFinite(value);
  if (typeof value === 'boolean' || value === null) return true;
  if (!isJsonObject(value) || Object.getPrototypeOf(value) !== Object.prototype || depth > 4)
    return false;
  let previous = '';
  for (const name of Object.keys(value)) {
    if (name < previous || SURROGATE.test(name) || !isInOrder(value[name], depth + 1)) return false;
    previous = name;
  }
  return true;
}

/** Checks nesting, size and member names. Syntax is left to `JSON.parse`. */
function structureFault(
  text: string,
  maxDepth: number,
  budget: JsonBudget | undefined,
): JsonFault | undefined {
  const { items: maxItems = Infinity, members: maxMembers = Infinity } = budget ?? {};
  let [items, members] = [0, 0];
  const open: (Set<string> | undefined)[] = [];
  let start = 0;
  let end = 0;
  // The expression skips what does not matter, such as a tensor's numbers, faster than a loop can.
  const marks = /["{}[\]:]/g;
  while (marks.test(text)) {
    const char = text[marks.lastIndex - 1];
    if ((char === '"' || char === '{' || char === '[') && ++items > maxItems)
      throw new Error(`it has over ${maxItems} strings, arrays and objects`);
    if (char === '"') {
      start = marks.lastIndex - 1;
      end = endOfString(text, start);
      marks.lastIndex = end;
    } else if (char === '{' || char === '[') {
      open.push(char === '{' ? new Set() : undefined);
      if (open.length > maxDepth)
        return { at: marks.lastIndex - 1, message: `nested deeper than ${maxDepth} levels` };
    } else if (char === '}' || char === ']') {
      open.pop();
    } else if (char === ':' && end > start) {
      if (++members > maxMembers) throw new Error(`its objects have over ${maxMembers} members`);
      const raw = text.slice(start + 1, end - 1);
      const name: string = raw.includes('\\') ? JSON.parse(`"${raw}"`) : raw;
      const names = open.at(-1);
      if (names?.has(name))
        return { at: start, message: `repeated member ${JSON.stringify(name.slice(0, 64))}` };
      names?.add(name);
      start = end;
    }
  }
  return undefined;
}

/** The place after the quote that closes the string at `start`, or else the end of the text. */
export function endOfString(text: string, start: number): number {
  for (let at = text.indexOf('"', start + 1); at >= 0; at = text.indexOf('"', at + 1)) {
    let escapes = 0;
    while (text[at - 1 - escapes] === '\\') escapes++;
    if (escapes % 2 === 0) return at + 1;
  }
  return text.length;
}
