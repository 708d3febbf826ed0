import fc from 'fast-check';
import { beforeAll, describe, expect, it } from 'vitest';
import {
  openDecoder,
  recite,
  spelled,
  summingModel,
  textOf,
  user,
} from '../../../support/generation.js';
import { CHAT_TEMPLATE, TOKENS, tinyDecoderFiles } from '../../../support/tiny-decoder.js';

const [OTHER_END, START, END] = [0, 1, 2];
const HI = user('Hi');
let model;
beforeAll(async () => {
  model = await openDecoder(summingModel());
});

const reasonOf = (answer) =>
  [answer].flat().flatMap(({ choices }) => choices?.[0]?.finish_reason ?? []);
const piecesOf = (events) => events.map((event) => textOf(event)).filter(Boolean);

it("writes OpenAI's whole answers", async () => {
  const shared = {
    created: 0,
    model: 'm',
    seed: expect.toSatisfy(Number.isSafeInteger),
  };
  expect(await recite(model, HI, [...spelled('Yes'), END])).toEqual({
    ...shared,
    id: expect.stringMatching(/^chatcmpl-\w{24}$/),
    object: 'chat.completion',
    parameters: { airlock_salt: '00', airlock_operation: '/v1/chat/completions' },
    usage: { prompt_tokens: 21, completion_tokens: 4, total_tokens: 25 },
    choices: [
      {
        index: 0,
        message: { role: 'assistant', content: 'Yes', refusal: null },
        finish_reason: 'stop',
        logprobs: null,
      },
    ],
  });
  expect(await recite(model, { prompt: ['Hi'] }, spelled('!!'))).toMatchObject({
    ...shared,
    object: 'text_completion',
    choices: [{ index: 0, text: '!!', finish_reason: 'length', logprobs: null }],
  });
});

it('streams an opening, the text, the reason, the usage if asked for, and the end', async () => {
  const request = { ...HI, stream: true, seed: 5 };
  const events = await recite(
    model,
    { ...request, stream_options: { include_usage: true } },
    spelled('No'),
  );
  const chunk = (delta, finish_reason = null) => ({
    id: events[0].id,
    object: 'chat.completion.chunk',
    created: 0,
    model: 'm',
    usage: null,
    choices: [{ index: 0, delta, finish_reason, logprobs: null }],
  });
  expect(events).toEqual([
    { ...chunk({ role: 'assistant', content: '' }), seed: 5, parameters: expect.any(Object) },
    chunk({ content: 'N' }),
    chunk({ content: 'o' }),
    chunk({}, 'length'),
    {
      ...chunk(),
      choices: [],
      usage: { prompt_tokens: 21, completion_tokens: 2, total_tokens: 23 },
    },
    '[DONE]',
  ]);
  expect(JSON.stringify(await recite(model, request, spelled('No')))).not.toContain('usage');
});

it('ends at any of the end tokens in generation_config.json, which overrule config.json', async () => {
  const script = [...spelled('a'), END, ...spelled('b'), OTHER_END, ...spelled('c')];
  expect(textOf(await recite(model, HI, script))).toBe('a');
  expect(textOf(await recite(model, HI, script.slice(2)))).toBe('b');
  const other = await openDecoder(summingModel({ 'generation_config.json': { eos_token_id: 0 } }));
  expect(textOf(await recite(other, HI, script))).toBe('ab');
});

it('shows no control token, and no token that the tokenizer lacks', async () => {
  const ids = [START, ...spelled('a'), TOKENS.length, 511, ...spelled('b')];
  expect(textOf(await recite(model, HI, ids))).toBe('ab');
});

it('sends a character only when all of its tokens have come', async () => {
  const events = await recite(model, { ...HI, stream: true }, spelled('\uFEFFé😀中').slice(0, -1));
  expect(piecesOf(events)).toEqual(['\uFEFF', 'é', '😀', '\uFFFD']);
});

it('holds back what may begin a stop text, and releases it if that does not come', async () => {
  const run = (text) => recite(model, { ...HI, stream: true, stop: 'END' }, spelled(text));
  expect(piecesOf(await run('aENbEENDc'))).toEqual(['a', 'ENb', 'E']);
  expect(reasonOf(await run('aEND'))).toEqual(['stop']);
  const cut = await run('aEN');
  expect([piecesOf(cut), reasonOf(cut)]).toEqual([['a', 'EN'], ['length']]);
});

it('cuts any text where a stop text first is whole, streamed or not', async () => {
  const text = (maxLength) =>
    fc.string({ unit: fc.constantFrom('a', 'b', '😀'), minLength: 1, maxLength });
  await fc.assert(
    fc.asyncProperty(
      text(12),
      fc.array(text(4), { maxLength: 3 }),
      fc.boolean(),
      async (all, stop, stream) => {
        const seen = [...all].map((_, at) => [...all].slice(0, at + 1).join(''));
        const upTo = seen.find((part) => stop.some((one) => part.endsWith(one))) ?? all;
        const ending = Math.max(
          0,
          ...stop.filter((one) => upTo.endsWith(one)).map(({ length }) => length),
        );
        const answer = await recite(model, { prompt: 'x', stop, stream }, spelled(all));
        expect(textOf(answer)).toBe(upTo.slice(0, upTo.length - ending));
      },
    ),
  );
});

describe('log probabilities', () => {
  const logprob = expect.closeTo(9 - Math.log(511 + Math.exp(9)), 5);

  it.each([false, true])(
    "give each token's own bytes, and none of a stop text (stream: %s)",
    async (stream) => {
      const request = { ...HI, logprobs: true, top_logprobs: 2, stop: 'xy', stream };
      const answer = await recite(model, request, spelled('éxzxy'));
      const content = [answer]
        .flat()
        .flatMap(({ choices }) => choices?.[0].logprobs?.content ?? []);
      expect(content.map(({ bytes }) => bytes)).toEqual([[0xc3], [0xa9], [120], [122]]);
      const z = { token: 'z', logprob, bytes: [122] };
      expect(content[3]).toEqual({ ...z, top_logprobs: [z, expect.any(Object)] });
    },
  );

  it('have the older shape in a completion', async () => {
    const { choices } = await recite(model, { prompt: '😀 ', logprobs: 0 }, spelled('éa'));
    const tokens = ['bytes:\\xc3', 'bytes:\\xa9', 'a'];
    expect(choices[0].logprobs).toEqual({
      tokens,
      token_logprobs: [logprob, logprob, logprob],
      top_logprobs: tokens.map((token) => ({ [token]: logprob })),
      text_offset: [2, 2, 3],
    });
  });
});

it.each([{}, { logprobs: true, top_logprobs: 3 }])(
  'pads a whole answer to a length that its text does not change: %j',
  async (more) => {
    const scripts = [
      [END],
      spelled('yes'),
      spelled('\0'.repeat(32)),
      Array(30).fill(TOKENS.indexOf(' the')),
    ];
    const answers = await Promise.all([
      ...scripts.map((ids) => recite(model, { ...HI, ...more }, ids)),
      recite(model, { ...user('a longer question'.repeat(60)), ...more, seed: 1 }, spelled('no')),
    ]);
    expect(new Set(answers.map(({ bytes }) => bytes)).size).toBe(1);
  },
);

it('doubles the room of an answer that is made of very long tokens', async () => {
  const tokenizer = tinyDecoderFiles()['tokenizer.json'];
  const vocab = { ...tokenizer.model.vocab, ['-'.repeat(80)]: TOKENS.length };
  const wide = await openDecoder(
    summingModel({ 'tokenizer.json': { ...tokenizer, model: { ...tokenizer.model, vocab } } }),
  );
  const [one, many, more] = await Promise.all(
    [1, 28, 32].map((count) => recite(wide, HI, Array(count).fill(TOKENS.length))),
  );
  expect([many.bytes, more.bytes]).toEqual([2 * one.bytes, 2 * one.bytes]);
});

describe('a SentencePiece vocabulary', () => {
  const pieces = ['<unk>', '<s>', '</s>', '▁', 'a', '▁a', '<0xC3>', '<0xA9>'];
  const { added_tokens: added } = tinyDecoderFiles()['tokenizer.json'];
  const tokenizer = {
    added_tokens: added.map((token, id) => ({ ...token, content: pieces[id] })),
    pre_tokenizer: { type: 'Metaspace', replacement: '▁', prepend_scheme: 'first', split: false },
    model: {
      type: 'BPE',
      vocab: Object.fromEntries(pieces.map((piece, id) => [piece, id])),
      merges: ['▁ a'],
    },
    decoder: {
      type: 'Sequence',
      decoders: [
        { type: 'Replace', pattern: { String: '▁' }, content: ' ' },
        { type: 'ByteFallback' },
        { type: 'Fuse' },
        { type: 'Strip', content: ' ', start: 1, stop: 0 },
      ],
    },
  };

  it("keeps the spaces between words, and a completion's first", async () => {
    const llama = await openDecoder(
      summingModel({
        'tokenizer.json': tokenizer,
        'tokenizer_config.json': { chat_template: 'a' },
      }),
    );
    const ids = [5, 5, 3, 6, 7];
    expect(textOf(await recite(llama, { ...HI, stream: true }, ids))).toBe('a a é');
    expect(textOf(await recite(llama, { prompt: 'a' }, ids))).toBe(' a a é');
  });
});

describe('tools', () => {
  const tools = ['add', 'now'].map((name) => ({ type: 'function', function: { name } }));
  const ADD = '{"name": "add", "arguments": {"a": 1}}';
  const tagged = (json) => `<tool_call>\n${json}\n</tool_call>`;
  const call = (name, given) => ({
    id: expect.stringMatching(/^\w{9}$/),
    type: 'function',
    function: { name, arguments: given },
  });
  const say = (text, more = {}, on = model) =>
    recite(on, { ...HI, tools, ...more }, [...spelled(text), END]);
  const TWO = `${tagged(ADD)}\n${tagged('{"name": "now"}')}`;

  it('become tool_calls, with no content', async () => {
    const [{ message, finish_reason }] = (await say(TWO)).choices;
    expect([message.content, finish_reason]).toEqual([null, 'tool_calls']);
    expect(message.tool_calls).toEqual([call('add', '{"a":1}'), call('now', '{}')]);
    expect(message.tool_calls[0].id).not.toBe(message.tool_calls[1].id);
    expect(
      (await say(TWO, { parallel_tool_calls: false })).choices[0].message.tool_calls,
    ).toHaveLength(1);
  });

  it('stand in chunks of their own, after the text', async () => {
    const events = await say(`1 <t ${tagged(ADD)}`, { stream: true });
    expect(textOf(events)).toBe('1 <t ');
    expect(events.slice(-3, -1).map(({ choices }) => choices[0].delta)).toEqual([
      { tool_calls: [{ index: 0, ...call('add', '{"a":1}') }] },
      {},
    ]);
    expect(reasonOf(events)).toEqual(['tool_calls']);
  });

  it.each([
    ['is cut short', tagged(ADD).slice(0, 30), {}],
    ['names no tool that was offered', tagged('{"name": "rm"}'), {}],
    ['has text after it', `${tagged(ADD)} Done.`, {}],
    ['was forbidden', tagged(ADD), { tool_choice: 'none' }],
  ])('stay text where a call %s', async (_, text, more) => {
    const { message } = (await say(text, more)).choices[0];
    expect(message).toEqual({ role: 'assistant', content: text, refusal: null });
  });

  it.each([
    ['[TOOL_CALLS]', `[TOOL_CALLS] [${ADD}]`],
    [
      '{"name": function name, "parameters": its arguments}',
      ADD.replace('arguments', 'parameters'),
    ],
  ])('are read in the format of a template that has %s', async (words, text) => {
    const template = CHAT_TEMPLATE.replaceAll('tool_call>', 'call>').replace('Call a tool', words);
    const other = await openDecoder(summingModel({ 'chat_template.jinja': template }));
    expect((await say(text, {}, other)).choices[0].message.tool_calls).toEqual([
      call('add', '{"a":1}'),
    ]);
    expect(piecesOf(await say('a{b}', { stream: true }, other))).toEqual([...'a{b}']);
  });
});
