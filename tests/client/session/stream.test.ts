// What reaches a caller before the proof, and what waits for it.

import { expect, it, onTestFinished, vi } from 'vitest';
import { readStream } from '../../../client/session/stream.js';
import { streamReply } from '../../../client/session/stream-reply.js';
import { utf8 } from '../../../protocol/bytes.js';
import { responseChunks } from '../../../protocol/ehbp/response.js';
import { CHAT_PATH, COMPLETIONS_PATH } from '../../../protocol/http.js';
import { readerOf } from '../../../protocol/remote/carrier.js';
import { replyStream } from '../../../protocol/remote/reply-stream.js';
import { encodeTrailer } from '../../../protocol/stream/trailer.js';
import { filled } from '../../support/receipts.js';

const choice = (fields) => ({ choices: [{ index: 0, finish_reason: null, ...fields }] });
const opening = (path = CHAT_PATH) => ({
  ...choice({ delta: { role: 'assistant' } }),
  parameters: { airlock_operation: path },
});
const TEXT = choice({ delta: { content: 'hi' } });

async function read(chunks) {
  const secret = { exportedSecret: filled(32, 1), encapsulatedKey: filled(32, 2) };
  const { seal } = await responseChunks(secret, filled(32, 3));
  const pieces = [];
  for (const chunk of chunks) pieces.push(await seal(utf8(`data: ${JSON.stringify(chunk)}\n\n`)));
  const stream = replyStream(readerOf(new Blob([...pieces, encodeTrailer({}, true)]).stream()));
  const headers = new Headers({ 'Ehbp-Response-Nonce': '03'.repeat(32) });
  const passed = [];
  const onFrame = (events) => passed.push(...events.map(({ json }) => json));
  const sent = { path: CHAT_PATH, secret, reply: { headers, stream } };
  const outcome = await readStream({}, sent, { onFrame }).catch((error) => error);
  return { passed, held: outcome.held?.map(({ json }) => json), code: outcome.code };
}

it.each([
  ['a tool call', choice({ delta: { tool_calls: [{ index: 0 }] } })],
  ['a finish_reason', choice({ delta: {}, finish_reason: 'stop' })],
  ['usage', { choices: [], usage: { total_tokens: 1 } }],
])('holds back %s, and all that follows', async (_, chunk) => {
  expect(await read([opening(), TEXT, chunk, TEXT])).toEqual({
    passed: [opening(), TEXT],
    held: [chunk, TEXT],
  });
});

it('passes nothing on from a stream that answers another route', async () => {
  expect(await read([opening(COMPLETIONS_PATH), TEXT])).toEqual({
    passed: [],
    code: 'OPERATION_MISMATCH',
  });
});

it('gives up on a relay that falls silent, or sends without end', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => vi.useRealTimers());
  const silent = expect(replyStream(readerOf(new ReadableStream())).read()).rejects.toThrow(
    'in time',
  );
  await vi.advanceTimersByTimeAsync(30_000);
  await silent;

  const piece = new Uint8Array(1 << 20);
  const endless = replyStream({ read: async () => piece });
  const reading = async () => {
    while (await endless.read());
  };
  await expect(reading()).rejects.toThrow(/over \d+ bytes/);
});

it('strips the padding, but for one comment in a long silence', async () => {
  const frames = async ({ onFrame }) => {
    onFrame([{ data: '{}' }]);
    for (let count = 0; count < 400; count++) onFrame([]);
    return { complete: true, held: [{ data: '[DONE]' }] };
  };
  const { body } = await streamReply(frames, new Request('http://127.0.0.1/'));
  expect(await new Response(body).text()).toBe('data: {}\n\n:\n\ndata: [DONE]\n\n');
});
