import { afterEach, expect, it, vi } from 'vitest';
import { startProgress } from '../../../cli/io/progress.js';

afterEach(() => vi.unstubAllEnvs());

function written(isTTY, times) {
  vi.stubEnv('TERM', 'xterm');
  const writes = [];
  let now = 0;
  const stream = { isTTY, write: (text) => writes.push(text) };
  const progress = startProgress('Entries', { stream, clock: () => now });
  for (now of times) progress.update(now, 20_000n);
  progress.end();
  return writes;
}

it('shows nothing for short work', () => {
  expect(written(true, [1, 400])).toEqual([]);
});

it('redraws one line on a terminal, and removes it at the end', () => {
  expect(written(true, [600, 650, 5000])).toEqual([
    '\r\u001b[KEntries: 600 of 20,000 (3%)',
    '\r\u001b[KEntries: 5,000 of 20,000 (25%)',
    '\r\u001b[K',
  ]);
});

it('writes rare, plain lines to anything else', () => {
  expect(written(false, [600, 10_000, 15_000])).toEqual(['Entries: 10,000 of 20,000 (50%)\n']);
});

it('draws a bar for a download', () => {
  vi.stubEnv('TERM', 'xterm');
  const writes = [];
  const times = [0, 1000];
  const stream = { isTTY: true, write: (text) => writes.push(text) };
  startProgress('Weights', { stream, bytes: true, clock: () => times.shift() }).update(
    22.5e6,
    90e6,
  );
  expect(writes).toEqual([
    expect.stringContaining('Weights: [#####...............] 22.5 of 90.0 MB'),
  ]);
});
