// JSON that carries tensors. `JSON.parse` rounds integers beyond 2^53, and `JSON.stringify` refuses them.
import { fromUtf8 } from './bytes.js';
import { parseJson } from './json.js';

const LONG_INTEGER = /^-?\d{16,20}$/;

/** As `parseJson`, but a 64-bit integer that a number cannot hold is a bigint. */
export function parseExactJson(input: string | Uint8Array, maxDepth?: number): unknown {
  const text = typeof input === 'string' ? input : fromUtf8(input);
  const rounded = parseJson(text, maxDepth);
  if (!/[\s,:[-]\d{16}/.test(text)) return rounded;
  // A second reading has the digits as text. Comparing the two tells them from the sender's own text.
  return restore(rounded, parseJson(quoteLongIntegers(text)));
}

function quoteLongIntegers(text: string): string {
  let inString = false;
  return text.replace(/\\.|"|-?\d[\d.eE+-]*/g, (token) => {
    if (token === '"') inString = !inString;
    return !inString && LONG_INTEGER.test(token) ? `"${token}"` : token;
  });
}

function restore(rounded: unknown, quoted: unknown): unknown {
  if (typeof rounded === 'number' && typeof quoted === 'string') {
    return Number.isSafeInteger(rounded) ? rounded : BigInt(quoted);
  }
  if (typeof rounded !== 'object' || rounded === null) return rounded;
  const twins = quoted as Record<string | number, unknown>;
  if (Array.isArray(rounded)) return rounded.map((item, index) => restore(item, twins[index]));
  return Object.fromEntries(
    Object.entries(rounded).map(([name, item]) => [name, restore(item, twins[name])]),
  );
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
