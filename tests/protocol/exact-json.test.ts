import fc from 'fast-check';
import { expect, it } from 'vitest';
import { parseExactJson, stringifyExactJson } from '../../protocol/exact-json.js';

it('keeps every 64-bit integer, beside any text', () => {
  const integer = fc.bigInt({ min: -(2n ** 63n), max: 2n ** 64n - 1n });
  const text = fc.string({ unit: fc.constantFrom('"', '\\', ' 9007199254740993', 'u', ',') });
  fc.assert(
    fc.property(integer, text, (value, note) => {
      const expected = Number.isSafeInteger(Number(value)) ? Number(value) : value;
      const json = stringifyExactJson({ [note]: note, data: [[value], String(value)] });
      expect(parseExactJson(json)).toEqual({ [note]: note, data: [[expected], String(value)] });
    }),
  );
});

it('leaves fractions, exponents and longer integers as numbers', () => {
  const text = '[0.12345678901234567890, 12345678901234567e2, 1234567890123456789012]';
  expect(parseExactJson(text)).toEqual(JSON.parse(text));
});

it('writes plain data as JSON.stringify does', () => {
  fc.assert(
    fc.property(fc.json(), fc.constantFrom('', '  '), (json, indent) => {
      const value = JSON.parse(json);
      expect(stringifyExactJson(value, indent)).toBe(JSON.stringify(value, null, indent));
    }),
  );
});

it('writes typed arrays, and the floats that JSON lacks', () => {
  expect(stringifyExactJson(Float32Array.of(0.5, -0, Number.NaN, -Infinity))).toBe(
    '[0.5,-0.0,"NaN","-Infinity"]',
  );
});

it('reads the words that Python writes for floats, but not inside text', () => {
  expect(
    parseExactJson('{"NaN":[NaN,-Infinity, Infinity,"NaN \\" NaN"],"7":9007199254740993}'),
  ).toEqual({
    NaN: [Number.NaN, -Infinity, Infinity, 'NaN " NaN'],
    7: 9007199254740993n,
  });
});

it("takes no number of the sender's for one of its own stand-ins", () => {
  const large = fc.double({ min: 1e190, max: 1e210, noNaN: true });
  fc.assert(
    fc.property(fc.array(fc.oneof(large, fc.constantFrom(1e200, 2e200, -1e200))), (numbers) => {
      expect(
        parseExactJson(`[NaN,${JSON.stringify(numbers)},1${'0'.repeat(200)},0.1E+0201]`),
      ).toEqual([Number.NaN, numbers, 1e200, 1e200]);
    }),
  );
});

it.each([
  '[1NaN]',
  '[-NaN]',
  '[NaNNaN]',
  '[NaN1]',
  '[NaN.5]',
  '[nan]',
  '[00000000000000001]',
  '[1e999]',
  '1e999',
  '{NaN:1}',
])('refuses %s', (text) => expect(() => parseExactJson(text)).toThrow());

it.each([
  ['[{},{},{}]', 'over 3 strings, arrays and objects'],
  ['["","",""]', 'over 3 strings, arrays and objects'],
  ['{"a":1,"b":2}', 'over 1 members'],
  ['[NaN,NaN,NaN,NaN]', 'over 3 numbers'],
])('reads %s only within a budget', (text, cause) => {
  expect(() => parseExactJson(text, undefined, { items: 3, members: 1 })).toThrow(cause);
  expect(parseExactJson(text, undefined, { items: 4, members: 2 })).toEqual(parseExactJson(text));
});
