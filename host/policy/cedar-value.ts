import type { CedarValueJson } from '@cedar-policy/cedar-wasm/nodejs';
import type { JsonValue } from '../../protocol/json.js';

/** In Cedar's JSON these names make an entity or a call out of a record. */
const ESCAPES = ['__entity', '__extn', '__expr'];
const MAX_VALUES = 100_000;

/**
 * Cedar has no null and no float. They become values that are present but of another type, so a
 * rule that orders one against a whole number fails, which denies.
 */
export function toCedar(value: JsonValue | undefined): CedarValueJson {
  if (typeof value === 'string') return wellFormed(value);
  if (typeof value === 'boolean') return value;
  if (typeof value === 'number' && Number.isSafeInteger(value)) return value;
  if (typeof value === 'number' && /^-?\d{1,14}\.\d{1,4}$/.test(String(value))) {
    return { __extn: { fn: 'decimal', arg: String(value) } };
  }
  if (typeof value !== 'object' || value === null) {
    return { __entity: { type: 'Json', id: String(value) } };
  }
  if (Array.isArray(value)) return value.map(toCedar);
  if (ESCAPES.some((name) => name in value)) throw new Error('the input uses a reserved name');
  // Go's JSON reader ignores case, so a rule could pass "path" while the server acts on "PATH".
  const folded = Object.keys(value).map((name) => name.toLowerCase().toUpperCase());
  if (new Set(folded).size < folded.length) throw new Error('two names differ only in case');
  return Object.fromEntries(
    Object.entries(value).map(([name, item]) => [wellFormed(name), toCedar(item)]),
  );
}

/** A value takes the engine some hundred bytes, and it never gives memory back. */
export function checkSize(value: JsonValue): void {
  let count = 0;
  const visit = (item: JsonValue | undefined): void => {
    if (++count > MAX_VALUES) throw new Error('the input holds too many values');
    if (typeof item === 'object' && item !== null) Object.values(item).forEach(visit);
  };
  visit(value);
}

/** The engine throws on half a character, and after some thousands of throws it stops working. */
export function wellFormed(text: string): string {
  if (/\p{Surrogate}/u.test(text)) throw new Error('the input holds a lone surrogate');
  return text;
}
