import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { queued } from '../../../enclave/platform/queue.js';
import { rejectionOf } from '../../support/errors.js';

beforeEach(() => void vi.useFakeTimers({ now: 0, toFake: ['setTimeout', 'Date'] }));
afterEach(() => void vi.useRealTimers());

const wait = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
const LAUNCHER = { gapMs: 250, clientGapMs: 2000 };

/** `started` has each request that reached the hardware, with its time. */
function hardware(device, { takesMs = 0, fails = () => false } = {}) {
  const started = [];
  const attest = queued(
    { name: 'the device', gapMs: 0, ...device },
    async ({ name }) => {
      started.push([name, Date.now()]);
      if (takesMs > 0) await wait(takesMs);
      if (fails(name)) throw new Error('busy');
    },
    wait,
  );
  const ask = (name) =>
    rejectionOf(attest({ name, challenge: name === 'renewal' ? undefined : name }, name));
  const flood = (name, length) => Promise.all(Array.from({ length }, () => ask(name)));
  return { started, ask, flood };
}

it('serves a renewal and then the relay ahead of the challenges that wait', async () => {
  const { started, ask, flood } = hardware({}, { takesMs: 1000 });
  const answers = Promise.all([flood('client', 17), ask('relay'), ask('renewal')]);
  await vi.runAllTimersAsync();
  expect(await answers).toEqual([[...Array(16).fill(null), 'RATE_LIMITED'], null, null]);
  expect(started.slice(0, 4)).toEqual([
    ['client', 0],
    ['renewal', 1000],
    ['relay', 2000],
    ['client', 3000],
  ]);
});

it('lets no flood of greetings hold up a renewal', async () => {
  const { started, ask, flood } = hardware({}, { takesMs: 1000 });
  const answers = Promise.all([flood('relay', 17), ask('renewal')]);
  await vi.runAllTimersAsync();
  expect(await answers).toEqual([[...Array(16).fill(null), 'RATE_LIMITED'], null]);
  expect(started[1]).toEqual(['renewal', 1000]);
});

it('keeps clients to their share of a quota, retries too, and serves others in between', async () => {
  const { started, ask, flood } = hardware(LAUNCHER, { fails: (name) => name === 'client' });
  const failed = flood('client', 2);
  await vi.advanceTimersByTimeAsync(500);
  const others = Promise.all([ask('renewal'), ask('relay')]);
  await vi.runAllTimersAsync();
  expect(await failed).toEqual(Array(2).fill('EVIDENCE_UNAVAILABLE'));
  expect(await others).toEqual([null, null]);
  expect(started).toEqual([
    ['client', 0],
    ['renewal', 500],
    ['relay', 750],
    ...[2000, 4000, 6000, 8000, 10_000].map((at) => ['client', at]),
  ]);
});
