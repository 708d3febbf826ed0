import fc from 'fast-check';
import { expect, it } from 'vitest';
import { concat, toHex } from '../../protocol/bytes.js';
import { encodeCbor } from '../../protocol/cbor.js';
import { head, join, MAJOR } from '../../protocol/cbor-parts.js';

it('writes each head as the encoder does', () => {
  const edges = [24n, 2n ** 8n, 2n ** 16n, 2n ** 31n, 2n ** 32n, 2n ** 53n].flatMap((n) => [
    n - 1n,
    n,
  ]);
  for (const value of [0n, ...edges, 2n ** 64n - 1n, ...fc.sample(fc.bigInt(0n, 2n ** 64n - 1n))])
    expect(toHex(head(MAJOR.uint, value))).toBe(toHex(encodeCbor(value)));
  for (const value of [-1, 2n ** 64n]) expect(() => head(MAJOR.uint, value)).toThrow(RangeError);
});

it('never lets one joined result overwrite another', () => {
  const inputs = fc.sample(fc.array(fc.uint8Array({ maxLength: 9000, size: 'max' })), 30);
  expect(inputs.map(join).map(toHex)).toEqual(inputs.map((parts) => toHex(concat(...parts))));
});
