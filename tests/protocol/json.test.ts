import canonicalize from 'canonicalize';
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

it('canonicalises by its quick path exactly as the library does', () => {
  const viaLibrary = (value) => Buffer.from(canonicalize(value)).toString();
  fc.assert(
    fc.property(
      fc.dictionary(fc.oneof(fc.string(), fc.nat(20).map(String)), fc.jsonValue()),
      (value) => {
        for (const form of [value, JSON.parse(viaLibrary(value))])
          expect(Buffer.from(canonicalJson(form)).toString()).toBe(viaLibrary(value));
      },
    ),
  );
  for (const value of [{ a: '\ud800' }, { '\udc00': 1 }, { a: Number.NaN }])
    expect(codeOf(() => canonicalJson(value))).toBe('JSON_MALFORMED');
});

it.each([
  ['{"a\\\\":1,"a\\\\":2}', 'JSON_MALFORMED'],
  ['{"a\\"":1,"a\\u0022":2}', 'JSON_MALFORMED'],
  ['{"a":"\\\\","a":2}', 'JSON_MALFORMED'],
  ['{"a":"\\",\\"a\\":","b":"a"}', null],
])('finds the end of each string in %s', (text, code) => {
  expect(codeOf(() => parseJson(text))).toBe(code);
});
