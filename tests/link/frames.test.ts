import fc from 'fast-check';
import { expect, it } from 'vitest';
import { encodeFrame, FrameReader } from '../../link/frames.js';
import { concat, uint32be } from '../../protocol/bytes.js';
import { codeOf, rejectionOf } from '../support/errors.js';

async function* cut(bytes, sizes) {
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    const end = at + sizes[turn % sizes.length];
    yield bytes.subarray(at, end);
    at = end;
  }
}

async function collect(stream, into, limit) {
  const frames = new FrameReader(limit);
  for await (const chunk of stream)
    for (const frame of frames.read(chunk)) into.push(Uint8Array.from(frame));
  frames.end();
  return into;
}

const payloads = fc.array(fc.uint8Array({ maxLength: 40 }), { maxLength: 8 });
const sizes = fc.array(fc.integer({ min: 1, max: 50 }), { minLength: 1 });
const stream = (frames) => concat(...frames.map((frame) => encodeFrame([frame])));

it('gives the same frames however the stream is cut', async () => {
  await fc.assert(
    fc.asyncProperty(payloads, sizes, async (frames, cuts) => {
      expect(await collect(cut(stream(frames), cuts), [])).toEqual(frames);
    }),
  );
});

it('gives only whole frames of a stream that ends early, and says that it did', async () => {
  await fc.assert(
    fc.asyncProperty(payloads, sizes, fc.nat(), async (frames, cuts, end) => {
      const bytes = stream(frames).subarray(0, end % (stream(frames).length + 1));
      const read = [];
      const code = await rejectionOf(collect(cut(bytes, cuts), read));
      expect(read).toEqual(frames.slice(0, read.length));
      expect(code).toBe(stream(read).length === bytes.length ? null : 'LINK_CLOSED');
    }),
  );
});

it('answers noise with frames within the limit, or a coded error', async () => {
  const noise = fc.array(fc.oneof(fc.constant(0), fc.constant(0), fc.nat(20)), { size: 'medium' });
  await fc.assert(
    fc.asyncProperty(noise, sizes, async (bytes, cuts) => {
      const read = [];
      const code = await rejectionOf(collect(cut(Uint8Array.from(bytes), cuts), read, 10));
      expect([null, 'LINK_CLOSED', 'LINK_PROTOCOL']).toContain(code);
      expect(read.filter((frame) => frame.length > 10)).toEqual([]);
    }),
  );
});

it('refuses a frame over the limit from its length alone, and will not write one', async () => {
  expect(await rejectionOf(collect(cut(uint32be(0xffff_ffff), [4]), []))).toBe('LINK_PROTOCOL');
  expect(codeOf(() => encodeFrame([new Uint8Array(6), new Uint8Array(5)], 10))).toBe(
    'LINK_PROTOCOL',
  );
});
