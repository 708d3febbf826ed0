import canonicalize from 'canonicalize';
import { fromUtf8, utf8 } from './bytes.js';
import { messageOf, VerificationError } from './errors.js';

export type JsonValue = null | boolean | number | string | JsonValue[] | JsonObject;
export type JsonObject = { [name: string]: JsonValue | undefined };

export const MAX_JSON_DEPTH = 64;

/** `JSON.parse`, less what two readers could disagree on: repeated names and invalid UTF-8. */
export function parseJson(
  input: string | Uint8Array,
  maxDepth: number = MAX_JSON_DEPTH,
): JsonValue {
  try {
    const text = typeof input === 'string' ? input.replace(/^\uFEFF/, '') : fromUtf8(input);
    if (text === '') throw new Error('it is empty');
    checkStructure(text, maxDepth);
    return JSON.parse(text);
  } catch (cause) {
    throw new VerificationError('JSON_MALFORMED', messageOf(cause), { cause });
  }
}

export function isJsonObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** The UTF-8 of the canonical form (JCS, RFC 8785). */
export function canonicalJson(value: JsonValue): Uint8Array {
  try {
    return utf8(canonicalize(value) as string);
  } catch (cause) {
    throw new VerificationError('JSON_MALFORMED', messageOf(cause), { cause });
  }
}

/** Checks nesting and member names. Syntax is left to `JSON.parse`. */
function checkStructure(text: string, maxDepth: number): void {
  const open: (Set<string> | undefined)[] = [];
  let start = 0;
  let end = 0;
  for (let at = 0; at < text.length; at++) {
    const char = text[at];
    if (char === '"') {
      start = at++;
      while (at < text.length && text[at] !== '"') at += text[at] === '\\' ? 2 : 1;
      end = at + 1;
    } else if (char === '{' || char === '[') {
      open.push(char === '{' ? new Set() : undefined);
      if (open.length > maxDepth) throw new Error(`nested deeper than ${maxDepth} levels`);
    } else if (char === '}' || char === ']') {
      open.pop();
    } else if (char === ':' && end > start) {
      const name: string = JSON.parse(text.slice(start, end));
      const names = open.at(-1);
      if (names?.has(name)) throw new Error(`repeated member ${JSON.stringify(name.slice(0, 64))}`);
      names?.add(name);
      start = end;
    }
  }
}
