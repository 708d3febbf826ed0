import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { fromHex, toHex } from '../../protocol/bytes.js';
import { decodeCbor, encodeCbor, readCbor } from '../../protocol/cbor.js';
import { codeOf } from '../support/errors.js';

const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 4 },
    fc.maxSafeInteger().map((number) => number + 0),
    fc.bigInt(2n ** 53n, 2n ** 64n - 1n),
    fc.string({ unit: 'binary' }),
    fc.boolean(),
    fc.constant(null),
    fc.uint8Array(),
    fc.array(tie('value'), { maxLength: 5 }),
    fc
      .array(fc.tuple(fc.oneof(fc.integer(), fc.string()), tie('value')), { maxLength: 5 })
      .map((entries) => new Map(entries)),
  ),
}));

const mutated = fc
  .tuple(value.map(encodeCbor), fc.nat(), fc.integer({ min: 0, max: 255 }))
  .map(([bytes, at, byte]) =>
    bytes.map((old, index) => (index === at % bytes.length ? byte : old)),
  );

describe('the CBOR reader', () => {
  it('reads back whatever is written, and finds it sorted', () => {
    fc.assert(
      fc.property(value, (item) => {
        expect(readCbor(encodeCbor(item))).toEqual({ value: item, sorted: true });
      }),
    );
  });

  it('accepts only one sorted encoding of a value, and rejects all else with a code', () => {
    fc.assert(
      fc.property(fc.oneof(mutated, fc.uint8Array()), (bytes) => {
        let read;
        const code = codeOf(() => {
          read = readCbor(bytes);
        });
        if (code !== null) expect(code).toBe('CBOR_MALFORMED');
        else expect(toHex(encodeCbor(read.value)) === toHex(bytes)).toBe(read.sorted);
      }),
      { numRuns: 3000 },
    );
  });

  it('rejects every proper prefix, and every extension', () => {
    fc.assert(
      fc.property(value.map(encodeCbor), fc.nat(), (bytes, cut) => {
        expect(codeOf(() => decodeCbor(bytes.subarray(0, cut % bytes.length)))).toBe(
          'CBOR_MALFORMED',
        );
        expect(codeOf(() => decodeCbor(Uint8Array.of(...bytes, cut)))).toBe('CBOR_MALFORMED');
      }),
    );
  });

  it.each([
    ['a repeated key', 'a201010102'],
    ['a repeated key in a nested map', '81a2616101616102'],
    ['an integer that is not minimal', '1801'],
    ['a length that is not minimal', '580100'],
    ['a float in place of an integer', 'f93c00'],
    ['a tag', 'd84041ff'],
    ['undefined', 'f7'],
    ['invalid UTF-8', '62c328'],
    ['an indefinite array', '9f01ff'],
    ['a stray break', 'ff'],
    ['a byte string as a key', 'a1410001'],
    ['a length of 2^32 with no data', '5b0000000100000000'],
    ['deep nesting', `${'81'.repeat(10_000)}00`],
    ['too many items', `9a00010001${'a0'.repeat(65_537)}`],
  ])('rejects %s', (_, hex) => {
    expect(codeOf(() => decodeCbor(fromHex(hex)))).toBe('CBOR_MALFORMED');
  });

  it('keeps a byte-order mark at the start of a text, so that two keys cannot become one', () => {
    expect(decodeCbor(fromHex('64efbbbf61'))).toBe('\uFEFFa');
    const long = `\uFEFF${'a'.repeat(200)}`;
    expect(decodeCbor(encodeCbor(long))).toBe(long);
  });

  it('reads an indefinite map on request, and still rejects a repeat in it', () => {
    const read = (hex) => decodeCbor(fromHex(hex), { allowIndefinite: true });
    expect(read('bf0102ff')).toEqual(new Map([[1, 2]]));
    expect(codeOf(() => read('bf01020103ff'))).toBe('CBOR_MALFORMED');
    expect(codeOf(() => read('bf01ff'))).toBe('CBOR_MALFORMED');
  });

  it('reports keys that are out of order', () => {
    expect(readCbor(fromHex('a202000100')).sorted).toBe(false);
  });
});
