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
