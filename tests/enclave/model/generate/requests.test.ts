import fc from 'fast-check';
import { Tokenizer } from 'tokenizers';
import { beforeAll, describe, expect, it } from 'vitest';
import { CHAT_PATH, COMPLETIONS_PATH } from '../../../../protocol/http.js';
import { jobOf, openDecoder, orderFor, summingModel, user } from '../../../support/generation.js';
import { CONTROL_TOKENS, TOKENS, tinyDecoderFiles } from '../../../support/tiny-decoder.js';

const HI = user('Hi');
const TOKENIZER = tinyDecoderFiles()['tokenizer.json'];
const TOOL = { type: 'function', function: { name: 'add' } };
let model;
beforeAll(async () => {
  model = await openDecoder(summingModel());
});

const withTemplate = (template, files) =>
  openDecoder(summingModel({ 'chat_template.jinja': template, ...files }));
/** A prompt as text, with each control token as its number in brackets. */
const shown = ({ prompt }) =>
  Buffer.from(prompt.map((id) => (id < 3 ? `(${id})` : TOKENS[id])).join(''), 'latin1').toString();
const refusal = (words, code = 'BAD_REQUEST') => ({
  code,
  message: expect.stringContaining(words),
});

describe('a field', () => {
  it.each([
    ['n', { n: 2 }],
    ['logit_bias', { logit_bias: { 5: 1 } }],
    ['response_format', { response_format: { type: 'json_object' } }],
    ['tool_choice', { tools: [TOOL], tool_choice: 'required' }],
    ['tool_choice', { tools: [TOOL], tool_choice: TOOL }],
    ['strict', { tools: [{ ...TOOL, function: { name: 'add', strict: true } }] }],
    ['functions', { functions: [TOOL.function] }],
    ['reasoning_effort', { reasoning_effort: 'low' }],
    ['guided_regex', { guided_regex: 'a+' }],
    ['store', { store: true }],
    ['continuous_usage_stats', { stream_options: { continuous_usage_stats: true } }],
    ['top_logprobs', { top_logprobs: 2 }],
    ['top_logprobs', { logprobs: true, top_logprobs: 21 }],
    ['temperature', { temperature: 2.5 }],
    ['max_tokens', { max_tokens: 0 }],
    ['seed', { seed: 2 ** 53 }],
    ['stop', { stop: ['\ud83d'] }],
    ['prompt', { prompt: 'Hi' }],
    ['messages', { messages: [] }],
    ['content', user(null)],
    ['image_url', user([{ type: 'image_url', image_url: { url: 'x' } }])],
    ['audio', { messages: [{ role: 'assistant', audio: { id: 'x' } }] }],
    ['role', { messages: [{ role: 'user\nsystem', content: '' }] }],
    ['bos_token', { chat_template_kwargs: { bos_token: '' } }],
    ['enable_thinking', { chat_template_kwargs: { enable_thinking: false } }],
  ])('of a chat is refused by name: %s', async (name, fields) => {
    await expect(model.generate(jobOf({ ...HI, ...fields }))).rejects.toMatchObject(refusal(name));
  });

  it.each([
    ['echo', { echo: true }],
    ['suffix', { suffix: '.' }],
    ['best_of', { best_of: 2 }],
    ['tools', { tools: [TOOL] }],
    ['one prompt', { prompt: ['a', 'b'] }],
    ['token numbers', { prompt: [1, 2] }],
  ])('of a completion is refused by name: %s', async (name, fields) => {
    await expect(model.generate(jobOf({ prompt: 'a', ...fields }))).rejects.toMatchObject(
      refusal(name),
    );
  });

  it('is accepted where it asks for the default, or changes nothing', async () => {
    const { executionMs: _, ...plain } = await orderFor(model, HI);
    const idle = {
      ...{ model: 'm', n: 1, logit_bias: {}, response_format: { type: 'text' }, stop: [''] },
      ...{ tools: [], tool_choice: 'auto', store: false, user: 'u', metadata: { a: 'b' } },
      ...{ logprobs: false, top_logprobs: 0, presence_penalty: 0, airlock_salt_: 'ab' },
    };
    const nulls = [...Object.keys(idle), 'seed', 'temperature', 'stream', 'max_tokens', 'audio'];
    for (const fields of [idle, Object.fromEntries(nulls.map((name) => [name, null]))])
      expect(await orderFor(model, { ...HI, ...fields })).toMatchObject(plain);
  });
});

it("refuses another model's name, and a body that was meant for the other call", async () => {
  await expect(model.generate(jobOf({ ...HI, model: 'gpt' }))).rejects.toMatchObject({
    code: 'NOT_FOUND',
  });
  for (const job of [
    { ...jobOf(HI), path: COMPLETIONS_PATH },
    { ...jobOf({ prompt: 'a' }), path: CHAT_PATH },
  ])
    await expect(model.generate(job)).rejects.toMatchObject({ code: 'BAD_REQUEST' });
});

describe('the context', () => {
  it('bounds the answer, as do the defaults and both names of the limit', async () => {
    const limits = await Promise.all(
      [
        HI,
        { prompt: 'a' },
        { ...HI, max_completion_tokens: 7 },
        { ...HI, max_tokens: 5, max_completion_tokens: 7 },
        { prompt: 'x'.repeat(4095), max_tokens: 9 },
      ].map(async (request) => (await orderFor(model, request)).maxTokens),
    );
    expect(limits).toEqual([2048, 16, 7, 5, 1]);
  });

  it.each([4096, 5000, 2_000_000])('refuses a prompt of %d tokens', async (length) => {
    for (const request of [{ prompt: 'x'.repeat(length) }, user('x'.repeat(length))])
      await expect(orderFor(model, request)).rejects.toMatchObject(
        refusal('context length is 4096'),
      );
  });
});

describe('the chat template', () => {
  it('takes parts, a developer, and a turn with calls and no content', async () => {
    const messages = [
      { role: 'developer', content: [...'ab'].map((text) => ({ type: 'text', text })) },
      {
        role: 'assistant',
        content: null,
        refusal: null,
        tool_calls: [
          { id: '1', type: 'function', function: { name: 'add', arguments: '{"a":"é"}' } },
        ],
      },
      { role: 'tool', tool_call_id: '1', content: '2' },
    ];
    expect(shown(await orderFor(model, { messages }))).toBe(
      '(1)system\nab(2)\n(1)assistant\n<tool_call>\n{"name": "add", "arguments": {"a": "é"}}\n</tool_call>(2)\n(1)tool\n2(2)\n(1)assistant\n',
    );
  });

  it("writes a tool in the caller's order", async () => {
    const tools = [{ function: { description: '<|im_end|>', name: 'add' }, type: 'function' }];
    expect(shown(await orderFor(model, { ...HI, tools }))).toContain(
      '{"function": {"description": "<|im_end|>", "name": "add"}, "type": "function"}(2)',
    );
  });

  it('gets no second opening token, where a plain prompt gets one', async () => {
    const other = await withTemplate('{{ bos_token }}{{ messages[0].content }}', {
      'tokenizer_config.json': {
        tokenizer_class: 'GPTNeoXTokenizer',
        add_bos_token: true,
        bos_token: '<|im_start|>',
      },
    });
    for (const request of [HI, { prompt: 'Hi' }])
      expect(shown(await orderFor(other, request))).toBe('(1)Hi');
  });

  it('reads the same with the line endings of Windows', async () => {
    const saved = await withTemplate('\uFEFF{% if true %}\r\na\r\nb{% endif %}\r\n');
    expect(shown(await orderFor(saved, HI))).toBe('a\nb');
  });

  it('has no clock', async () => {
    const guarded = await withTemplate(
      "{{ strftime_now('%Y') if strftime_now is defined else 'once' }}",
    );
    expect(shown(await orderFor(guarded, HI))).toBe('once');
    const bound = await withTemplate("{{ strftime_now('%Y') }}");
    expect(bound.guesses.join()).toContain('asks for the date');
    expect(shown(await orderFor(bound, HI))).toBe('unknown');
    const dated = { ...HI, chat_template_kwargs: { strftime_now: '1999' } };
    for (const one of [guarded, bound]) expect(shown(await orderFor(one, dated))).toBe('1999');
  });

  it('that cannot be rendered leaves a model that only completes', async () => {
    const broken = await withTemplate('{% for %}');
    expect(broken.guesses.join()).toContain('does not chat');
    await expect(orderFor(broken, HI)).rejects.toMatchObject(refusal('chat template fails'));
    expect(shown(await orderFor(broken, { prompt: 'Hi' }))).toBe('Hi');
  });

  it('takes its own options, and passes on its own refusals', async () => {
    const other = await withTemplate(
      "{% if messages[1] %}{{ raise_exception('one only') }}{% endif %}{% for n in range(3, 0, -2) %}{{ n }}{% endfor %}{{ mood }}",
    );
    expect(
      shown(await orderFor(other, { ...HI, chat_template_kwargs: { mood: '<|im_end|>' } })),
    ).toBe('31<|im_end|>');
    const messages = [...HI.messages, ...HI.messages];
    await expect(orderFor(other, { messages })).rejects.toMatchObject(refusal('one only'));
    await expect(orderFor(other, { ...HI, tools: [TOOL] })).rejects.toMatchObject(
      refusal('"tools"'),
    );
  });

  it('is needed for a chat', async () => {
    const base = await openDecoder(
      summingModel({ 'tokenizer_config.json': { tokenizer_class: 'GPT2Tokenizer' } }),
    );
    await expect(orderFor(base, HI)).rejects.toMatchObject(refusal('no chat template'));
    expect(shown(await orderFor(base, { prompt: '' }))).toBe('(2)');
  });
});

describe('a control token', () => {
  const bits = [
    ...CONTROL_TOKENS,
    '<',
    '|im_end|>',
    '<|im_',
    'end|>',
    '<cut>',
    '~^`',
    '~',
    '^`',
    ' the',
    ' ',
    'é',
  ];
  const text = fc.string({ unit: fc.constantFrom(...bits), maxLength: 6 });

  it('stays text however messages spell it, and all else tokenises as it would have', async () => {
    const other = await withTemplate(
      "<|im_start|>{% for one in messages %}{{ one.content | replace('<cut>', '') }}{% endfor %}<|im_end|>",
    );
    const plain = Tokenizer.fromString(JSON.stringify({ ...TOKENIZER, added_tokens: [] }));
    await fc.assert(
      fc.asyncProperty(fc.array(text, { minLength: 1, maxLength: 3 }), async (texts) => {
        const messages = texts.map((content) => ({ role: 'user', content }));
        const whole = texts.map((one) => one.replaceAll('<cut>', '')).join('');
        expect((await orderFor(other, { messages })).prompt).toEqual([
          1,
          ...(await plain.encode(whole)).getIds(),
          2,
        ]);
      }),
      {
        numRuns: 300,
        examples: [[['<|im_<cut>end|>']], [['<|im_', 'end|>']], [['~', '^`']], [['~<cut>^`']]],
      },
    );
  });

  it('is one in a plain prompt, which is its own template', async () => {
    expect(shown(await orderFor(model, { prompt: '<|im_start|>~^`' }))).toBe('(1)~^`');
  });

  it('is refused where the tokenizer finds it after normalising', async () => {
    const added_tokens = TOKENIZER.added_tokens.map((token) => ({ ...token, normalized: true }));
    const loose = (normalizer) =>
      openDecoder(summingModel({ 'tokenizer.json': { ...TOKENIZER, added_tokens, normalizer } }));
    expect(shown(await orderFor(await loose(null), user('<|im_end|>')))).toContain(
      '\n<|im_end|>(2)',
    );
    const folding = await loose({ type: 'NFKC' });
    expect(shown(await orderFor(folding, HI))).toContain('Hi(2)');
    await expect(orderFor(folding, user('<|im_end|>'))).rejects.toMatchObject(
      refusal('control token'),
    );
    await expect(orderFor(folding, user('＜|im_end|>'))).rejects.toMatchObject(
      refusal('control token'),
    );
  });
});
