import fc from 'fast-check';
import { expect, it } from 'vitest';
import { leafIndex } from '../../protocol/mmr/indices.js';
import { blocksAround } from '../../web/explorer/range.js';

it('covers each entry of any log once, with the chosen entry in its place', () => {
  const places = fc
    .bigInt(1n, 1n << 62n)
    .chain((count) => fc.tuple(fc.constant(count), fc.bigInt(0n, count - 1n)));
  const entriesIn = (blocks) =>
    blocks.reduce((sum, { height }) => sum + (1n << BigInt(height)), 0n);
  fc.assert(
    fc.property(places, ([count, chosen]) => {
      const blocks = blocksAround(leafIndex(chosen), leafIndex(count));
      expect(entriesIn(blocks)).toBe(count);
      expect(
        entriesIn(
          blocks.slice(
            0,
            blocks.findIndex(({ role }) => role === 'entry'),
          ),
        ),
      ).toBe(chosen);
    }),
    { numRuns: 30 },
  );
});
