import { setImmediate as round } from 'node:timers/promises';
import { afterEach, expect, it, vi } from 'vitest';
import { Turns } from '../../host/http/turns.js';
import { Room } from '../../host/room.js';
import { Pace } from '../../host/routes/pace.js';
import { times } from '../support/history.js';

afterEach(() => vi.useRealTimers());

it('gives one source a whole limit, and each later one half of what is spare', () => {
  const room = new Room(64);
  const fill = (source) => {
    while (room.fits(source, 1)) room.add(source, 1);
    return room.heldBy(source);
  };
  expect([...'abcdefg'].map(fill)).toEqual([64, 8, 4, 2, 1, 1, 0]);
});

it('keeps the spare from a source whose answers have run past the limit', () => {
  const room = new Room(64);
  room.add('a', 1000);
  expect([room.fits('a', 1), room.fits('b', 16)]).toEqual([false, true]);
  room.add('a', -1000);
  expect([room.fits('a', 64), room.fits('a', 81)]).toEqual([true, false]);
});

it("starts a few requests in a round, and a newcomer's before the rest of a flood", async () => {
  const [turns, started] = [new Turns(), []];
  const all = [...'a'.repeat(100), 'b'].map(async (source) => {
    await turns.take(source);
    started.push(source);
  });
  await round();
  expect(started.join('')).toBe(`${'a'.repeat(9)}b${'a'.repeat(6)}`);
  await Promise.all(all);
});

it('rests after a costly round for as long as it took', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout'] });
  let [now, started] = [0, 0];
  const turns = new Turns(() => now);
  times(40, async () => {
    await turns.take('a');
    [now, started] = [now + 10, started + 1];
  });
  const startedAfter = async (ms) => {
    vi.advanceTimersByTime(ms);
    for (let n = 0; n < 5; n++) await round();
    return started;
  };
  expect([await startedAfter(0), await startedAfter(79), await startedAfter(1)]).toEqual([
    16, 16, 24,
  ]);
});

function paced() {
  vi.useFakeTimers();
  const [pace, seen] = [new Pace('tests', Date.now), { served: [], refused: [] }];
  const ask = (source) =>
    pace.take(source).then(
      () => seen.served.push(source),
      () => seen.refused.push(source),
    );
  return { ask, ...seen };
}

it('lets one source have all that an enclave allows: fifty at once, then ten a second', async () => {
  const { ask, served, refused } = paced();
  times(51, () => ask('a'));
  for (let n = 0; n < 600; n++) await vi.advanceTimersByTimeAsync(101).then(() => void ask('a'));
  await vi.advanceTimersByTimeAsync(1000);
  expect([served.length, refused.length]).toEqual([650, 1]);
});

it('serves a newcomer in the next round of many floods, and keeps no one waiting for ever', async () => {
  const { ask, served, refused } = paced();
  for (const source of 'abcdefgh') times(50, () => ask(source));
  ask('new');
  await vi.advanceTimersByTimeAsync(1000);
  expect(served).toContain('new');
  await vi.advanceTimersByTimeAsync(15_000);
  expect(served.length).toBeLessThanOrEqual(50 + 150);
  expect(served.length + refused.length).toBe(401);
});
