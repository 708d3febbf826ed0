import fc from 'fast-check';
import { expect, it } from 'vitest';
import { utf8 } from '../../protocol/bytes.js';
import { canonicalJson, parseJson } from '../../protocol/json.js';
import { codeOf } from '../support/errors.js';

it('reads what JSON.parse reads', () => {
  fc.assert(
    fc.property(fc.json({ maxDepth: 5 }), (text) => {
      expect(parseJson(text)).toEqual(JSON.parse(text));
    }),
  );
});

it.each([
  ['a repeated member', '{"a":1,"a":2}'],
  ['a repeat behind an escape', '{"a":1,"\\u0061":2}'],
  ['a repeat after a nested object', '{"a":{"b":1},"c":"\\"","a" :2}'],
  ['deep nesting', `${'['.repeat(65)}${']'.repeat(65)}`],
  ['invalid UTF-8', Uint8Array.of(0x22, 0xff, 0x22)],
  ['nothing', ''],
])('rejects %s', (_, input) => {
  expect(codeOf(() => parseJson(input))).toBe('JSON_MALFORMED');
});

it('allows one name in two objects, and a byte-order mark', () => {
  expect(parseJson(utf8('\uFEFF[{"a":"a"},{"a":{"a":1}}]'))).toEqual([{ a: 'a' }, { a: { a: 1 } }]);
});

it('has no canonical form for a lone surrogate', () => {
  expect(codeOf(() => canonicalJson({ a: '\ud800' }))).toBe('JSON_MALFORMED');
});
