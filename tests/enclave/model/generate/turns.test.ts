import { setImmediate } from 'node:timers/promises';
import koffi from 'koffi';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { readModel } from '../../../../enclave/model/files.js';
import { ort } from '../../../../enclave/model/runtime/api.js';
import { allocateCache } from '../../../../enclave/model/runtime/cache.js';
import { PATIENCE } from '../../../../enclave/model/tasks/generate/sequence.js';
import { UNTAKEN_BYTES } from '../../../../enclave/model/tasks/generate/turns.js';
import { DecoderThread } from '../../../../enclave/model/workers/decoder-thread.js';
import { ModelPool } from '../../../../enclave/model/workers/pool.js';
import { rejectionOf } from '../../../support/errors.js';
import {
  ask,
  eventsIn,
  finish,
  jobOf,
  openDecoder,
  orderFor,
  summingModel,
  textOf,
  user,
} from '../../../support/generation.js';
import { useScratch } from '../../../support/scratch.js';
import { pullTinyDecoder, tinyDecoderFiles } from '../../../support/tiny-decoder.js';

const scratch = useScratch();
const SAMPLED = { ...user('Hi'), temperature: 1, max_tokens: 40 };
/** It fills its reader's buffer after a few tokens, and then holds its place. */
const STALLED = { ...user('Hi'), stream: true, logprobs: true, top_logprobs: 20, max_tokens: 1000 };
let contents;
let model;
beforeAll(async () => {
  ({ contents } = await readModel(await pullTinyDecoder(scratch.folder(), { context: 32_768 })));
  model = await openDecoder(contents, { cacheMemoryMib: 5 });
});

const turns = async (count) => {
  for (let left = count; left > 0; left--) await setImmediate();
};

it('states the seed that it drew, which gives the same text when it is sent back', async () => {
  const [first, second] = [await ask(model, SAMPLED, 'aa'), await ask(model, SAMPLED, 'bb')];
  expect(textOf(second)).not.toBe(textOf(first));
  const again = await ask(model, { ...SAMPLED, seed: first.seed, stream: true }, 'cc');
  expect([again[0].seed, textOf(again)]).toEqual([first.seed, textOf(first)]);
});

it('lets a short answer pass a long prompt', async () => {
  const long = await model.generate(
    jobOf({ prompt: 'x'.repeat(1900), max_tokens: 1, stream: true }),
  );
  await ask(model, { prompt: 'x', max_tokens: 1 });
  expect([textOf(eventsIn(long.take())), long.ending()]).toEqual(['', undefined]);
  expect((await finish(long)).at(-1)).toBe('[DONE]');
});

it('pauses for a reader who takes nothing, and then goes on with the same answer', async () => {
  const request = { ...STALLED, max_tokens: 60 };
  const slow = await model.generate(jobOf(request));
  await turns(200);
  expect(slow.ending()).toBeUndefined();
  const first = slow.take();
  expect(first.length).toBeGreaterThan(UNTAKEN_BYTES - 100);
  expect(first.length).toBeLessThan(UNTAKEN_BYTES + 4096);
  expect(eventsIn(first)).toHaveLength(2);
  expect(slow.take()).toBe('');
  expect(textOf([...eventsIn(first), ...(await finish(slow))])).toBe(
    textOf(await ask(model, request)),
  );
});

it('refuses a request that would take over half of the cache', async () => {
  await expect(model.generate(jobOf({ ...user('Hi'), max_tokens: 4000 }))).rejects.toMatchObject({
    code: 'TOO_LARGE',
    message: expect.stringContaining('--cache-memory-mib'),
  });
});

it('refuses at once a whole answer that no response could hold', async () => {
  const request = { ...STALLED, stream: false, max_tokens: 30_000 };
  await expect(model.generate(jobOf(request))).rejects.toThrow('stream it');
});

it('keeps room for a small request beside large ones', async () => {
  const large = { ...STALLED, max_tokens: 2500 };
  const held = await model.generate(jobOf(large));
  expect(await rejectionOf(model.generate(jobOf(large)))).toBe('OVERLOADED');
  expect(textOf(await ask(model, SAMPLED))).not.toBe('');
  held.stop();
});

it('waits while others hold the memory for runs, but not for ever', async ({ onTestFinished }) => {
  const expected = await ask(model, SAMPLED);
  const { Run } = ort();
  const run = vi.spyOn(ort(), 'Run');
  const full = () => {
    throw new Error('Available memory of 0 is smaller than requested bytes of 64');
  };
  onTestFinished(() => {
    run.mockRestore();
    vi.useRealTimers();
  });
  run.mockImplementationOnce(full).mockImplementationOnce(Run).mockImplementationOnce(full);
  expect(await ask(model, SAMPLED)).toEqual(expected);

  run.mockClear().mockImplementation(full);
  vi.useFakeTimers();
  const outcome = rejectionOf((await model.generate(jobOf(SAMPLED))).result);
  for (let left = 2 * PATIENCE.tries; left > 0; left--)
    await vi.advanceTimersByTimeAsync(PATIENCE.ms);
  expect([await outcome, run.mock.calls.length]).toEqual(['OVERLOADED', PATIENCE.tries]);
});

it('rejects a whole answer that is stopped', async () => {
  const whole = await model.generate(jobOf(SAMPLED));
  whole.stop();
  expect(await rejectionOf(whole.result)).toBe('TIMEOUT');
});

it('ends a stream with an error, and no [DONE], where the graph fails', async () => {
  const tokenizer = tinyDecoderFiles()['tokenizer.json'];
  const vocab = { ...tokenizer.model.vocab, x: 9999 };
  const files = new Map(contents.files).set(
    'tokenizer.json',
    summingModel({
      'tokenizer.json': { ...tokenizer, model: { ...tokenizer.model, vocab } },
    }).files.get('tokenizer.json'),
  );
  const broken = await openDecoder({ ...contents, files });
  const [opening, ...rest] = await ask(broken, { prompt: 'x', stream: true });
  expect([opening.object, rest]).toMatchObject([
    'text_completion',
    [{ error: { code: 'BAD_REQUEST' } }],
  ]);
  expect(textOf(await ask(broken, { prompt: 'y' }))).not.toBe('');
});

it("gives a sequence memory that shows nothing of an earlier one's", () => {
  for (let round = 0; round < 4; round++) {
    const { buffers, free } = allocateCache([1000, 5000]);
    const views = [1000, 5000].map((size, at) => new Uint8Array(koffi.view(buffers[at], size)));
    for (const view of views) {
      expect(view.some(Boolean)).toBe(false);
      view.fill(7);
    }
    free();
  }
});

describe('on a worker', () => {
  let pool;
  beforeAll(async () => {
    pool = await ModelPool.start(await openDecoder(contents, { cacheMemoryMib: 5 }), {
      workers: 1,
    });
  });
  afterAll(() => pool.close());

  it('gives each caller the bytes that it would get alone', async () => {
    const requests = ['a', 'b'.repeat(300), 'c'].map((prompt) => ({
      prompt,
      temperature: 1,
      logprobs: 2,
      max_tokens: 50,
    }));
    const alone = [];
    for (const request of requests) alone.push(await ask(model, request));
    expect(await Promise.all(requests.map((request) => ask(pool, request)))).toEqual(alone);
  });

  it('refuses a caller while the cache is full, and takes one as soon as another stops', async () => {
    const held = await Promise.all([1, 2].map(() => pool.generate(jobOf(STALLED))));
    for (let round = 0; round < 5; round++) {
      expect(await rejectionOf(pool.generate(jobOf(STALLED)))).toBe('OVERLOADED');
      for (const _ of [1, 2]) held[0].stop();
      held[0] = await pool.generate(jobOf(STALLED));
    }
    for (const one of held) one.stop();
  });

  it('passes on the refusal of a request', async () => {
    expect(await rejectionOf(pool.generate(jobOf({ ...SAMPLED, n: 2 })))).toBe('BAD_REQUEST');
  });

  it('fails its sequences when it is closed', async () => {
    const stream = await pool.generate(jobOf(STALLED));
    await pool.close();
    expect((await finish(stream)).at(-1).error.code).toBe('ENCLAVE_UNAVAILABLE');
    expect(await rejectionOf(pool.generate(jobOf(SAMPLED)))).toBe('ENCLAVE_UNAVAILABLE');
  });
});

describe('a worker for sequences', () => {
  let thread;
  const admit = async (request, deadline) =>
    thread.places.admit(jobOf(request), await orderFor(model, request), deadline);
  beforeAll(() => {
    thread = new DecoderThread(model.plan.session, model.plan.task, 5 << 20);
  });
  afterAll(() => thread.close());

  it('fails them if it dies, frees their places, and is replaced', async () => {
    const streams = [await admit(STALLED), await admit(STALLED)];
    await thread.start().terminate();
    for (const stream of streams) expect((await finish(stream)).at(-1).error.code).toBe('INTERNAL');
    expect(await finish(await admit(SAMPLED))).toEqual(await ask(model, SAMPLED));
  });

  it('holds a whole answer to its deadline, and not a stream', async () => {
    const deadline = { ms: 0, error: new Error('late') };
    const whole = await admit({ ...user('Hi'), max_tokens: 2000 }, deadline);
    await expect(whole.result).rejects.toThrow('late');
    expect((await finish(await admit({ ...SAMPLED, stream: true }, deadline))).at(-1)).toBe(
      '[DONE]',
    );
  });
});
