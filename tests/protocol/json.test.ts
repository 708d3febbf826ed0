import canonicalize from 'canonicalize';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { utf8 } from '../../protocol/bytes.js';
import { parseAs } from '../../protocol/errors.js';
import { parseExactJson } from '../../protocol/exact-json.js';
import { canonicalJson, parseJson } from '../../protocol/json.js';
import { syntaxFault } from '../../protocol/json-syntax.js';
import { splitEnvelopes } from '../../verifier/acta/chain.js';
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

it.each([
  ['{\n  "a": 1,\n}', 'line 3, column 1: expected a name in double quotes'],
  ['{\r\n"a": [1,]\r\n}', 'line 2, column 9: expected a value'],
  ['{\r"a": secret}', 'line 2, column 6: expected a value'],
  ['\uFEFF{"a" 1}', 'line 1, column 6: expected ":"'],
  ['{"a": 1\n "b": 2}', 'line 2, column 2: expected "," or "}"'],
  ['{"a": "b,\n"a": 1}', 'line 1, column 10: expected a closing quote'],
  ['{"C:\\secret": 1}', 'line 1, column 5: expected an escape such as \\\\ or \\n'],
  ['[1,\n[2', 'line 2, column 3: expected "," or "]", but the text ends'],
  ['{}\n{}', 'line 2, column 1: expected nothing more'],
  ['{"a": 1,\n "a": 2,}', 'line 2, column 2: repeated member "a"'],
  ['{"a": [{"b": 1], "a": 2}', 'line 1, column 15: expected "," or "}"'],
  ['['.repeat(99), 'line 1, column 65: nested deeper than 64 levels'],
])('gives the place of the fault in %j, and quotes no value', (text, message) => {
  expect(() => parseJson(text)).toThrow(expect.objectContaining({ message }));
});

it('finds a fault in exactly the texts that JSON.parse refuses', () => {
  const piece = fc.constantFrom('', ...'"\\{}[],:0-.e \n\u0001u');
  const damaged = fc
    .tuple(fc.json({ maxDepth: 3 }), fc.nat(), piece, fc.nat(1))
    .map(([text, n, put, cut]) => [...text].toSpliced(n % text.length, cut, put).join(''));
  const refuses = (text) => codeOf(() => parseAs('JSON_MALFORMED', '', () => JSON.parse(text)));
  fc.assert(
    fc.property(damaged, (text) => !syntaxFault(text) === !refuses(text)),
    { numRuns: 3000 },
  );
});

it('finds a fault after a million escapes or numbers', () => {
  expect(() => parseJson(`"${'\\n'.repeat(1e6)}`)).toThrow('column 2000002');
  expect(() => parseJson(`[${'1,'.repeat(1e6)}]`)).toThrow('column 2000002');
});

it("gives the file's own place in tensors and in JSON Lines", () => {
  expect(() => parseExactJson('[NaN, 12345678901234567890, x]')).toThrow('line 1, column 29');
  expect(() => parseExactJson('[\n1.2.3e400]')).toThrow('line 2, column 4');
  expect(() => splitEnvelopes('{}\n\n  {x}')).toThrow('malformed: line 3, column 4');
});
