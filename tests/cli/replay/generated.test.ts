import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, describe, expect, it } from 'vitest';
import { openAnswer } from '../../../enclave/model/tasks/generate/answer.js';
import { CHAT_PATH, COMPLETIONS_PATH } from '../../../protocol/http.js';
import { errorEvent } from '../../../protocol/stream/events.js';
import { liarWith, reword } from '../../support/liar.js';
import { useScratch } from '../../support/scratch.js';
import { pullTinyDecoder } from '../../support/tiny-decoder.js';

const scratch = useScratch();
const CHAT = { messages: [{ role: 'user', content: 'the cat' }], max_tokens: 12 };
const STREAM = { stream: true, stream_options: { include_usage: true } };
const LOGPROBS = { logprobs: true, top_logprobs: 2 };
const LOGPROB = /(?<="logprob":)[^,]+/;
const PADDING = ':   \n\n';
const MALFORMED = { ok: false, code: 'RESPONSE_MALFORMED' };
const differsAt = (at) => ({ ok: false, difference: { at: expect.stringContaining(at) } });
const nudge = (by) => (number) => String(Math.fround(Number(number) + by));

let liar;
beforeAll(async () => {
  liar = await liarWith(await pullTinyDecoder(scratch.folder()));
});

async function written(generation) {
  if (!generation.streamed) return Buffer.from((await generation.result).response);
  let text = generation.take();
  for (; generation.ending() === undefined; text += generation.take()) await sleep(5);
  return Buffer.from(text + PADDING + generation.ending());
}

const honest = async (request, route = CHAT_PATH, salt = undefined) =>
  written(await liar.model.generate(liar.job(request, route, salt)));

it.each([
  ['greedy', CHAT, CHAT_PATH],
  ['sampled with a drawn seed', { ...CHAT, temperature: 2 }, CHAT_PATH],
  ['sampled with a given seed', { ...CHAT, temperature: 2, seed: 7, ...LOGPROBS }, CHAT_PATH],
  ['a completion', { prompt: 'the', logprobs: 2, temperature: 1 }, COMPLETIONS_PATH],
])('agrees with an honest answer, whole and streamed: %s', async (_, asked, route) => {
  for (const request of [asked, { ...asked, ...STREAM }]) {
    const report = await liar.replay(request, await honest(request, route));
    expect(report).toMatchObject({ ok: true, exact: true, complete: true });
  }
});

describe.each([
  ['a whole answer', {}],
  ['a stream', STREAM],
])('%s', (_, form) => {
  const request = { ...CHAT, ...LOGPROBS, ...form, temperature: 1, seed: 7 };
  let response;
  beforeAll(async () => {
    response = await honest(request);
  });

  it.each([
    ['other text', /(?<="content":")(?!")/, 'No. ', differsAt('')],
    ['another ending', '"length"', '"stop"', differsAt('finish_reason')],
    ['other usage', '"completion_tokens":12', '"completion_tokens":13', differsAt('usage')],
    ['another seed', '"seed":7', '"seed":8', differsAt('seed')],
    ['a date', '"created":0', '"created":1', differsAt('created')],
    ['a second choice', /\]( *\}(?:\n\n:|$))/, ',{"index":1}]$1', differsAt('')],
    ['a refusal', /"content":"(?!")/, '"a":"No",$&', differsAt('.a')],
    ['a repeated text', /"content":"(?!")/, '"content":"No",$&', MALFORMED],
    ['another probability', LOGPROB, nudge(-0.001), differsAt('logprob')],
    ['other bytes', /(?<="bytes":\[)/, '0,', differsAt('bytes[0]')],
  ])('is not agreed with %s', async (_, from, to, expected) => {
    expect(await liar.replay(request, reword(response, from, to))).toMatchObject(expected);
  });

  it('allows rounding in a log probability', async () => {
    const report = await liar.replay(request, reword(response, LOGPROB, nudge(-1e-5)));
    expect(report).toMatchObject({ ok: true, exact: false });
  });

  it("is not agreed when it follows another seed than the request's", async () => {
    const other = await honest({ ...request, seed: 8 });
    for (const lie of [other, reword(other, '"seed":8', '"seed":7')])
      expect((await liar.replay(request, lie)).code).toBe('ANSWER_DIFFERS');
  });

  it('is not agreed in the other form', async () => {
    const other = await honest({ ...CHAT, stream: !request.stream });
    expect(await liar.replay(request, other)).toMatchObject(differsAt('the top'));
  });
});

describe("a stream's chunks", () => {
  const request = { ...CHAT, ...STREAM, max_tokens: 60 };
  const event = (json) => `data: ${JSON.stringify(json)}\n\n`;
  const STOPPED = errorEvent({ code: 'STREAM_CUT', message: 'stopped' });
  let [opening, closing, chars, say] = [];
  beforeAll(async () => {
    const [sent, rest] = (await honest(request)).toString().split(PADDING);
    const [first, ...chunks] = sent.match(/(?<=^data: ).*/gm).map((data) => JSON.parse(data));
    [opening, closing] = [event(first), rest.split(/(?<=\n\n)/)];
    chars = [...chunks.map(({ choices }) => choices[0].delta.content).join('')];
    say = (content) =>
      event({ ...chunks[0], choices: [{ ...chunks[0].choices[0], delta: { content } }] });
  });
  const replay = (...events) => liar.replay(request, [opening, ...events].flat().join(''));
  const start = () => say(chars.slice(0, 9).join(''));
  const all = () => say(chars.join(''));

  it('may part the text anywhere', async () => {
    const events = chars.map((char) => say(char) + PADDING);
    expect(await replay(events, closing)).toMatchObject({ ok: true, complete: true });
  });

  it('may stop early, and the report says so', async () => {
    for (const events of [[], [start()], [start(), STOPPED], [all(), closing[0]]]) {
      const report = await replay(events);
      expect(report).toMatchObject({ ok: true, exact: true, complete: false });
      expect(report.warnings.join()).toContain('cut short');
    }
    expect((await replay(start(), STOPPED)).warnings.join()).toContain('not checked: "stopped"');
    expect((await replay(start(), all().slice(0, 99))).warnings.join()).toContain(
      'inside an event',
    );
  });

  it('names the first character that differs', async () => {
    const report = await replay(say(chars.with(40, '☃').join('')), closing);
    expect(report.difference).toMatchObject({
      at: 'the text, character 41',
      signed: expect.stringMatching(/^"☃/),
    });
  });

  it.each([
    ['a start that is not the answer', () => [start(), say('☃'), STOPPED]],
    ['a part that claims to be all', () => [start(), closing]],
    ['a part that has an ending', () => [start(), closing[0]]],
    ['a part that is only marked as done', () => [start(), closing.at(-1)]],
    ['more than the answer', () => [all(), say('!')]],
    ['text after the ending', () => [all(), closing[0], say('!')]],
    ['no ending', () => [all(), closing.at(-1)]],
    ['an ending twice', () => [all(), closing[0], closing]],
    ['a second opening', () => [opening, start()]],
    ['another id', () => [start().replace('chatcmpl', 'other')]],
    ['a comment with words', () => [start(), ': No\n\n']],
    ['an event that other readers skip', () => [`\uFEFF${start()}`]],
    ['an error with text', () => [start(), STOPPED.replace('{', '{"choices":[],')]],
    ['an event that only lacks its blank line', () => [start(), say('☃').trimEnd()]],
    ['words after the last event', () => [start(), 'No']],
    ['bytes after the end', () => [all(), closing, 'data: {']],
    ['half a character', () => [say('\ud83d')]],
  ])('are not agreed with %s', async (_, events) => {
    expect(await replay(...events())).toMatchObject({ ok: false, exact: null });
  });
});

it.each([false, true])('compares calls of tools (streamed: %s)', async (streamed) => {
  const calls = [{ name: 'pay', arguments: '{"amount":1}' }];
  // Random weights call no tool, so the steps are given.
  const generate = async (job) => {
    const order = { chat: true, streamed, prompt: [1], seed: 1, executionMs: 0 };
    const { add, generation } = openAnswer(job, order, { took() {}, left() {} });
    add({ text: '', logprobs: [], ending: { reason: 'tool_calls', calls, tokens: 9 } }, 0);
    return generation;
  };
  const options = { loadModel: async () => ({ generate, close() {} }) };
  const response = await written(await generate(liar.job(CHAT, CHAT_PATH)));
  expect(await liar.replay(CHAT, response, options)).toMatchObject({ ok: true });
  expect(await liar.replay(CHAT, reword(response, ':1}', ':9}'), options)).toMatchObject(
    differsAt('tool_calls[0].function.arguments'),
  );
});
