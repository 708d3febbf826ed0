import { describe, expect, it, vi } from 'vitest';
import { Outlets } from '../../enclave/outlets.js';
import { StandingEvidence } from '../../enclave/standing-evidence.js';
import { sendStream } from '../../enclave/stream.js';
import { concat, fromUtf8, toHex } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { readAnswerStream } from '../../protocol/stream/answer.js';
import { FRAME_BYTES } from '../../protocol/stream/frames.js';

const event = (text) => `data: ${JSON.stringify({ text })}\n\n`;
const ENDING = `${event('finish')}data: [DONE]\n\n`;

/** Each of `takes` is what the model has at one call, or a function that gives it. */
async function run(takes, { ending = ENDING, seconds = 60, before = () => {} } = {}) {
  const sent = [];
  const link = { send: ({ body }) => sent.push(body), congested: false };
  const outlets = new Outlets(link);
  const answer = {
    take() {
      const next = takes.shift() ?? '';
      return typeof next === 'function' ? next(outlets, link) : next;
    },
    ending: () => (takes.length === 0 ? (ending ?? undefined) : undefined),
    stop: vi.fn(),
  };
  let result;
  await outlets.use(1, async (outlet) => {
    before(outlets);
    result = await sendStream(answer, { outlet, seal: async (frame) => frame, seconds });
  });
  const frames = result.lastFrame.length > 0 ? [...sent, result.lastFrame] : sent;
  const bytes = concat(...frames);
  expect(toHex(result.responseHash)).toBe(toHex(sha256(bytes)));
  expect(frames.map(({ length }) => length)).toEqual(frames.map(() => FRAME_BYTES));
  const { chunks, complete, error } = readAnswerStream(bytes);
  const texts = chunks.map(({ text }) => text);
  return { ...result, frames, texts, complete, code: error?.code, stop: answer.stop };
}

describe.concurrent('a stream', () => {
  it('sends a frame at each tick, whether the model has text or not', async () => {
    const quiet = await run([event('a'), '', '', event('b')]);
    const busy = await run([event('a'), event('b'.repeat(900)), event('c'), event('d')]);
    expect([quiet.frames.length, busy.frames.length]).toEqual([4, 4]);
    expect(quiet).toMatchObject({ texts: ['a', 'b', 'finish'], complete: true });
  });

  it('lets a long event run on over frames, and splits no meaning', async () => {
    const long = '😀'.repeat(700);
    expect((await run([event(long), event('b')])).texts).toEqual([long, 'b', 'finish']);
    const ending = event(long) + ENDING;
    expect((await run([event('a')], { ending })).texts).toEqual(['a', long, 'finish']);
  });

  it('keeps its ending for the frame that goes with the receipt', async () => {
    const { frames, lastFrame } = await run([event('a'.repeat(FRAME_BYTES - 50))]);
    expect(frames.length).toBe(2);
    expect(fromUtf8(lastFrame).startsWith(ENDING)).toBe(true);
  });

  it.each([
    ['the relay stops it', (outlets) => outlets.cancel(1), 'CANCELLED'],
    [
      'the relay reads nothing',
      (_, link) => Object.assign(link, { congested: true }),
      'OVERLOADED',
    ],
  ])('finishes its event and says why, when %s', async (_, act, code) => {
    const long = 'x'.repeat(2000);
    const cutting = (...given) => {
      act(...given);
      return event(long);
    };
    const stream = await run([cutting, event('never'), event('never')]);
    expect(stream).toMatchObject({ texts: [long], complete: false, code });
    expect(stream.stop).toHaveBeenCalled();
  });

  it('has its opening chunk even if it is stopped at once', async () => {
    const before = (outlets) => outlets.cancel(1);
    expect(await run([event('salt'), event('b')], { before })).toMatchObject({
      texts: ['salt'],
      code: 'CANCELLED',
    });
  });

  it('ends at its limit on time', async () => {
    const stream = await run([event('a')], { ending: null, seconds: 0.1 });
    expect(stream).toMatchObject({ texts: ['a'], code: 'TIMEOUT' });
    expect(stream.stop).toHaveBeenCalled();
  });

  it('is still hashed when the model fails', async () => {
    const failing = () => {
      throw new Error('broken');
    };
    expect(await run([event('a'), failing, ''])).toMatchObject({ texts: ['a'], code: 'INTERNAL' });
  });

  it('hashes only the frames that left before the link ended', async () => {
    const closing = (outlets) => {
      outlets.close();
      return event('unsent');
    };
    const stream = await run([event('a'), closing, '']);
    expect(stream).toMatchObject({ texts: ['a'], complete: false, code: undefined });
    expect(stream.frames.length).toBe(1);
  });

  it('cannot share its number with another, which would hide one from a cancel', async () => {
    const outlets = new Outlets({ send() {} });
    const twice = outlets.use(1, () => outlets.use(1, async () => {}));
    await expect(twice).rejects.toMatchObject({ code: 'LINK_PROTOCOL' });
  });

  it('has its receipt wait for evidence that has run out, and not be dropped', async () => {
    let [now, attempts] = [0, 0];
    const attest = async () => {
      if (++attempts === 2) throw new Error('the hardware is busy');
      return { bytes: Uint8Array.of(attempts), issuedAt: now, expiresAt: now + 1000 };
    };
    const standing = await StandingEvidence.obtain(attest, () => now);
    now = 5000;
    await standing.untilUsable();
    expect(standing.current).toMatchObject({ issuedAt: 5000, bytes: Uint8Array.of(3) });
  });
});
