import { expect, it } from 'vitest';
import { fromFloat16, toFloat16 } from '../../../protocol/oip/float16.js';

it.each([
  [0x3c00, 1],
  [0xc000, -2],
  [0x7bff, 65504],
  [0x0001, 2 ** -24],
  [0x0400, 2 ** -14],
  [0x8000, -0],
  [0xfc00, -Infinity],
  [0x7e00, Number.NaN],
])('reads and writes %i as %d', (bits, value) => {
  expect([fromFloat16(bits), toFloat16(value)]).toEqual([value, bits]);
});

it('rounds to the nearest, and a tie to even, between every two neighbours', () => {
  const wrong = [];
  for (let bits = 0; bits < 0x7c00; bits++) {
    const low = fromFloat16(bits);
    const step = (bits === 0x7bff ? 65536 : fromFloat16(bits + 1)) - low;
    const found = [0, 0.49, 0.5, 0.51].map((part) => toFloat16(low + part * step));
    if (`${found}` !== `${[bits, bits, bits + (bits % 2), bits + 1]}`) wrong.push(bits);
  }
  expect(wrong).toEqual([]);
});
