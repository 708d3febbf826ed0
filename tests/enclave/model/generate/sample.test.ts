import fc from 'fast-check';
import { expect, it } from 'vitest';
import { likelihoods, sampler } from '../../../../enclave/model/tasks/generate/sample.js';
import { codeOf } from '../../../support/errors.js';

const PLAIN = { temperature: 1, topK: 0, topP: 1, minP: 0 };
const FREE = { repetitionPenalty: 1, presencePenalty: 0, frequencyPenalty: 0 };

function draws(count, logits, settings, { seed = 1, prompt = [] } = {}) {
  const pick = sampler({ ...PLAIN, ...FREE, ...settings }, seed, prompt);
  const row = Float32Array.from(logits);
  return Array.from({ length: count }, () => pick(row));
}

/** The tokens that may be drawn, found by sorting them all. */
function allowed(logits, { temperature, topK, topP, minP }) {
  const most = Math.max(...logits);
  const ranked = logits
    .map((logit, id) => ({ id, weight: Math.exp((logit - most) / temperature) }))
    .sort((a, b) => b.weight - a.weight)
    .slice(0, topK || undefined);
  let left = topP * ranked.reduce((sum, { weight }) => sum + weight, 0);
  return ranked
    .filter(({ weight }, at) => {
      const wanted = at === 0 || left > 0;
      left -= weight;
      return wanted && weight >= minP;
    })
    .map(({ id }) => id);
}

it('draws each token as often as its probability at that temperature says', () => {
  const drawn = draws(4000, [1, 4, 9, 36].map(Math.log), { temperature: 2 });
  for (const [id, share] of [1, 2, 3, 6].entries())
    expect(drawn.filter((one) => one === id).length / 4000).toBeCloseTo(share / 12, 1.3);
});

it('draws from just those tokens that a full sort would keep', () => {
  const logits = fc.uniqueArray(fc.integer({ min: -64, max: 64 }), { minLength: 1, maxLength: 12 });
  const settings = fc.record({
    temperature: fc.constantFrom(1, 2),
    topK: fc.integer({ min: 0, max: 14 }),
    topP: fc.constantFrom(0, 0.31, 0.62, 0.93, 1),
    minP: fc.constantFrom(0, 0.7),
  });
  fc.assert(
    fc.property(logits, settings, (whole, chosen) => {
      const row = whole.map((one) => one / 128);
      expect(new Set(draws(300, row, chosen))).toEqual(new Set(allowed(row, chosen)));
    }),
    { numRuns: 40, seed: 1 },
  );
});

it('finds the likeliest among logits that lie far apart', () => {
  const logits = Float32Array.of(-500, 0, -Infinity, -100, -200);
  expect(likelihoods(logits, 2, 3)).toEqual([
    [2, -9999],
    [1, 0],
    [3, -100],
    [4, -200],
  ]);
  expect(likelihoods(logits, 1, 20)).toHaveLength(6);
});

it('gives the same tokens for a seed, and others for another', () => {
  const [first, again, other] = [7, 7, -7].map((seed) => draws(40, [0, 0, 0], {}, { seed }));
  expect(again).toEqual(first);
  expect(other).not.toEqual(first);
});

it("applies the repetition penalty once to a token, and to the prompt's too", () => {
  const settings = { temperature: 0, repetitionPenalty: 2 };
  expect(draws(4, [8, 5, 3], settings, { prompt: [0, 0, 0] })).toEqual([1, 0, 0, 0]);
  expect(draws(2, [-1, -1.5], settings, { prompt: [0] })).toEqual([1, 0]);
});

it('counts only generated tokens for presence and frequency', () => {
  const [logits, prompt] = [[4, 3.5, 1.8], { prompt: [0, 0, 0] }];
  const greedy = (settings) => draws(6, logits, { temperature: 0, ...settings }, prompt);
  expect(greedy({ presencePenalty: 1 })).toEqual([0, 1, 0, 0, 0, 0]);
  expect(greedy({ frequencyPenalty: 1 })).toEqual([0, 1, 0, 1, 0, 2]);
  expect(greedy({ presencePenalty: 1, repetitionPenalty: 1.01 })[0]).toBe(0);
});

it.each([[[1, NaN, 2]], [[1, Infinity]], [[-Infinity]]])('fails on the logits %j', (logits) => {
  expect(codeOf(() => draws(1, logits, { temperature: 0 }))).toBe('INTERNAL');
});
