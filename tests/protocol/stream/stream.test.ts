import fc from 'fast-check';
import { expect, it } from 'vitest';
import { concat, utf8 } from '../../../protocol/bytes.js';
import { openResponse, responseChunks } from '../../../protocol/ehbp/response.js';
import { isAnswerStream, readAnswerStream } from '../../../protocol/stream/answer.js';
import { EventReader } from '../../../protocol/stream/events.js';
import { FRAME_BYTES, padFrame } from '../../../protocol/stream/frames.js';
import { decodeTrailer, encodeTrailer } from '../../../protocol/stream/trailer.js';
import { warnOfCutStream } from '../../../verifier/stream.js';
import { filled } from '../../support/receipts.js';

const CHUNK = 'data: {"text":"ü😀"}\n\n';
const ERROR = 'data: {"error":{"message":"no"}}\n\n';
const DONE = 'data: [DONE]\n\n';
const malformed = expect.objectContaining({ code: 'RESPONSE_MALFORMED' });

it('pads events of any length to one size, with nothing that a reader sees', () => {
  for (let length = 0; length <= FRAME_BYTES - 16; length++) {
    const json = { a: 'x'.repeat(length) };
    const frame = padFrame(utf8(`data: ${JSON.stringify(json)}\n\n`));
    expect(frame.length).toBe(FRAME_BYTES);
    expect(readAnswerStream(concat(frame, padFrame(utf8('')), utf8(DONE)))).toEqual({
      chunks: [json],
      complete: true,
      error: undefined,
    });
  }
});

it('reads the same events wherever the stream is split', () => {
  const bytes = utf8(`${CHUNK}:   \n\n${CHUNK}\n${DONE}`);
  fc.assert(
    fc.property(fc.array(fc.nat(bytes.length)), (cuts) => {
      const reader = new EventReader();
      const ends = [...cuts.sort((a, b) => a - b), bytes.length];
      const events = ends.flatMap((end, at) => reader.add(bytes.subarray(ends[at - 1] ?? 0, end)));
      expect(events.map(({ data }) => data)).toEqual([
        '{"text":"ü😀"}',
        '{"text":"ü😀"}',
        '[DONE]',
      ]);
    }),
    { seed: 1 },
  );
});

it('calls a stream complete only with the whole of its last event', () => {
  const bytes = utf8(CHUNK + DONE);
  for (let length = 0; length < bytes.length; length++)
    expect(readAnswerStream(bytes.subarray(0, length)).complete).toBe(false);
  expect(readAnswerStream(utf8(CHUNK + ERROR))).toMatchObject({
    complete: false,
    error: { error: { message: 'no' } },
  });
});

it.each([
  ['an event after [DONE]', DONE + CHUNK],
  ['[DONE] after an error', ERROR + DONE],
  ['a named event', `event: receipt\n${CHUNK}`],
  ['two data lines', 'data: {}\ndata: {}\n\n'],
  ['data hidden in a comment', ': \rdata: {}\r\r\n'],
  ['a repeated key', 'data: {"a":1,"a":2}\n\n'],
  ['a byte-order mark', `\ufeff${CHUNK}`],
  ['an array', 'data: []\n\n'],
])('refuses %s', (_, text) => {
  expect(() => readAnswerStream(utf8(text))).toThrow(malformed);
});

it.each([
  [CHUNK + DONE, []],
  ['{"data": 1}', []],
  [CHUNK, [expect.stringContaining('cut short')]],
  [CHUNK + ERROR, [expect.stringContaining('cut short')]],
  [DONE + CHUNK, [expect.stringContaining('may not be whole')]],
])('has a report say whether %j is whole', (text, expected) => {
  const warnings = [];
  warnOfCutStream({ warn: (warning) => warnings.push(warning) }, utf8(text));
  expect(warnings).toEqual(expected);
  expect(isAnswerStream(utf8(text))).toBe(text[0] !== '{');
});

it('carries headers in a trailer, and refuses any that HTTP would', () => {
  const trailer = encodeTrailer({ 'Air-Receipt': 'abc' }, true);
  expect(decodeTrailer(trailer.subarray(4)).get('air-receipt')).toBe('abc');
  for (const text of ['{"a":1}', '{"a b":"c"}', '{"a":"b\\nc"}', '{'])
    expect(() => decodeTrailer(utf8(text))).toThrow(malformed);
});

it('opens a response of more chunks than a request may have', async () => {
  const secret = { exportedSecret: filled(32, 1), encapsulatedKey: filled(32, 2) };
  const chunks = await responseChunks(secret, filled(32, 3));
  const sealed = [];
  for (let at = 0; at < 4100; at++) sealed.push(await chunks.seal(Uint8Array.of(at)));
  const opened = await openResponse(secret, filled(32, 3), concat(...sealed));
  expect(opened).toEqual(Uint8Array.from(sealed, (_, at) => at));
});
