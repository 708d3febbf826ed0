// JSON that carries tensors. `JSON.parse` rounds integers beyond 2^53, and `JSON.stringify` refuses them.
import { fromUtf8 } from './bytes.js';
import { isRejection } from './errors.js';
import { endOfString, type JsonBudget, parseJson } from './json.js';

const LONG_INTEGER = /^-?\d{16,20}$/;
const PYTHON_WORD = /^(?:NaN|-?Infinity)$/;
/** A value that `JSON.parse` cannot read goes through it as a multiple of this: its place in a list. */
const STAND_IN = 1e200;

/**
 * As `parseJson`, but a 64-bit integer that a number cannot hold is a bigint. It also reads NaN and
 * Infinity, which JSON lacks and Python writes.
 */
export function parseExactJson(
  input: string | Uint8Array,
  maxDepth?: number,
  budget?: JsonBudget,
): unknown {
  const text = typeof input === 'string' ? input : fromUtf8(input);
  if (!/[\s,:[-]\d{16}|NaN|Infinity|[eE]\+?\d{3,}(?:[\s,\]}]|$)/.test(text))
    return parseJson(text, maxDepth, budget);
  const most = budget?.items ?? Infinity;
  const values: (number | bigint)[] = [];
  try {
    const plain = replaceSpecial(text, most, (token) => ` ${values.push(valueIn(token))}e200 `);
    return restore(parseJson(plain, maxDepth, budget), values);
  } catch (error) {
    // Stand-ins move the columns, so the fault is sought again in a text where nothing has moved.
    const inPlace = (token: string): string =>
      PYTHON_WORD.test(token) ? '0'.padEnd(token.length) : token;
    if (isRejection(error)) parseJson(replaceSpecial(text, most, inPlace), maxDepth, budget);
    throw error;
  }
}

/** Every number that could be taken for a stand-in is special too, so that none is left. */
function replaceSpecial(text: string, most: number, replace: (token: string) => string): string {
  const special = /(?<![\d.eE+-])(?:NaN|-?(?:Infinity|\d{16}[\d.eE+-]*|[\d.]+[eE]\+?\d{3,}))/g;
  const pieces: string[] = [];
  let [copied, stringEnd, quote] = [0, 0, text.indexOf('"')];
  for (let found = special.exec(text); found; found = special.exec(text)) {
    while (quote >= 0 && quote < found.index) {
      stringEnd = endOfString(text, quote);
      quote = text.indexOf('"', stringEnd);
    }
    if (found.index < stringEnd) special.lastIndex = stringEnd;
    else {
      if (pieces.length >= most)
        throw new Error(`it has over ${most} numbers that are very large or not finite`);
      pieces.push(text.slice(copied, found.index) + replace(found[0]));
      copied = special.lastIndex;
    }
  }
  return pieces.join('') + text.slice(copied);
}

function valueIn(token: string): number | bigint {
  if (PYTHON_WORD.test(token)) return Number(token);
  const value = parseJson(token) as number;
  if (!Number.isFinite(value)) throw new Error(`the number ${token.slice(0, 32)} is out of range`);
  return LONG_INTEGER.test(token) && !Number.isSafeInteger(value) ? BigInt(token) : value;
}

/** Changes `json` in place, since it may be large. */
function restore(json: unknown, values: readonly (number | bigint)[]): unknown {
  if (typeof json === 'number')
    return json >= STAND_IN ? values[Math.round(json / STAND_IN) - 1] : json;
  if (Array.isArray(json)) {
    for (let at = 0; at < json.length; at++) json[at] = restore(json[at], values);
  } else if (typeof json === 'object' && json !== null) {
    const members = json as Record<string, unknown>;
    for (const name of Object.keys(members)) members[name] = restore(members[name], values);
  }
  return json;
}

/** JSON has no NaN or infinity, so they go as text, the way that Protocol Buffers write them. */
export function scalarToJson(value: unknown): string {
  if (typeof value === 'bigint') return String(value);
  if (typeof value !== 'number') return JSON.stringify(value) ?? 'null';
  if (!Number.isFinite(value)) return `"${value}"`;
  return Object.is(value, -0) ? '-0.0' : String(value);
}

/** As `JSON.stringify` for plain data, and also for bigints and typed arrays. */
export function stringifyExactJson(
  value: unknown,
  indent: string = '',
  margin: string = '\n',
): string {
  if (typeof value !== 'object' || value === null) return scalarToJson(value);
  const inner = indent && margin + indent;
  const write = (item: unknown): string => stringifyExactJson(item, indent, inner);
  const wrap = (open: string, items: string[], close: string): string =>
    items.length === 0
      ? open + close
      : open + inner + items.join(`,${inner}`) + (indent && margin) + close;
  if (Array.isArray(value) || ArrayBuffer.isView(value)) {
    return wrap('[', Array.from(value as ArrayLike<unknown>, write), ']');
  }
  if ('toJSON' in value && typeof value.toJSON === 'function') return JSON.stringify(value);
  const members = Object.entries(value)
    .filter(([, item]) => item !== undefined)
    .map(([name, item]) => `${JSON.stringify(name)}:${indent && ' '}${write(item)}`);
  return wrap('{', members, '}');
}
