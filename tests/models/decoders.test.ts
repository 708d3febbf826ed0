// Greedy text against transformers, token for token.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { readNamedModel } from '../../cli/io/model.js';
import { loadModel } from '../../enclave/model/load.js';
import { startProxied } from '../../scripts/daemon.js';
import { airlockJson } from '../support/cli.js';
import { ROOT } from '../support/data.js';
import { bodyOf } from '../support/models.js';
import { useScratch } from '../support/scratch.js';
import { TOKENS, writeTinyDecoder } from '../support/tiny-decoder.js';
import { poster, reference, runPython, TEXTS } from './support.js';

const scratch = useScratch();
const MAX_TOKENS = 24;
const SMOLLM = 'HuggingFaceTB/SmolLM2-135M-Instruct';
const PINNED = `hf:${SMOLLM}@12fd25f77366fa6b3b4b768ec3050bf629380bac`;
const GPT2 = 'distilbert/distilgpt2';
/** The last release whose builder works with the references' transformers. */
const GENAI = ['onnxruntime-genai==0.11.4', 'onnx_ir==1.2.0'];

const user = (content) => ({ role: 'user', content });
/** Scripts, spaces, emoji, and one of several hundred tokens, which is fed in pieces. */
const VARIED = [0, 1, 2, 3, 4, 5, 6, 8, 9, 10, 12, 15, 17, 18, 23].map((at) => TEXTS[at]);
const LONG = TEXTS[25].repeat(4);
const CHATS = [
  ...[...VARIED, `Summarise this: ${LONG}`, 'Write a Python function that adds two numbers.'].map(
    (text) => [user(text)],
  ),
  [{ role: 'system', content: 'Answer in one word.' }, user('What is the capital of France?')],
  [
    user('My name is Åse.'),
    { role: 'assistant', content: 'Hello, Åse!' },
    user('What is my name?'),
  ],
  [user('Say "good morning" in Chinese and in Russian, with an emoji.')],
];
const BEGINNINGS = [
  ...VARIED,
  LONG,
  'def add(a, b):\n',
  '1, 2, 3, 4,',
  'Q: Why is the sky blue?\nA:',
  'Once upon a time',
];

const ask = (post, prompt, more = {}) =>
  typeof prompt === 'string'
    ? post('/v1/completions', {
        prompt,
        logprobs: 0,
        temperature: 0,
        max_tokens: MAX_TOKENS,
        ...more,
      })
    : post('/v1/chat/completions', {
        messages: prompt,
        logprobs: true,
        temperature: 0,
        max_tokens: MAX_TOKENS,
        ...more,
      });

const greedy = (models, prompts) =>
  reference(
    'greedy',
    models.map((model) => ({ model, prompts, max_tokens: MAX_TOKENS })),
  );

async function expectAnswers(post, prompts, answers) {
  expect(answers).toHaveLength(prompts.length);
  for (const [at, prompt] of prompts.entries()) {
    const { choices, usage } = await ask(post, prompt);
    const [{ message, text, logprobs, finish_reason }] = choices;
    const { bytes, ...expected } = answers[at];
    expect(
      {
        promptTokens: usage.prompt_tokens,
        finish: finish_reason,
        text: message?.content ?? text,
        logprobs: logprobs.token_logprobs ?? logprobs.content.map(({ logprob }) => logprob),
      },
      `prompt ${at}`,
    ).toEqual({ ...expected, logprobs: expected.logprobs.map((one) => expect.closeTo(one, 2.7)) });
    if (message) expect(logprobs.content.map((token) => token.bytes)).toEqual(bytes);
  }
}

async function expectServed(model, prompts, answers) {
  const { proxy, stop } = await startProxied(scratch.folder(), [`--model=${model}`]);
  await expectAnswers(poster(proxy.url), prompts, answers).finally(stop);
}

async function using(path, flags, use) {
  const model = await loadModel((await readNamedModel(path, flags)).contents);
  const post = async (route, request) => {
    const job = { body: bodyOf(request), name: 'm', version: '1', path: route, salt: '00' };
    return JSON.parse(Buffer.from((await (await model.generate(job)).result).response));
  };
  return use(post).finally(model.close);
}

describe('real models, through the proxy', () => {
  it('has 20 prompts for each', () => expect([CHATS.length, BEGINNINGS.length]).toEqual([20, 20]));

  it('SmolLM2 by name', async () =>
    expectServed(`hf:${SMOLLM}`, CHATS, (await greedy([SMOLLM], CHATS))[0]));

  it('distilgpt2 as Optimum exports it', async () => {
    const folder = join(scratch.folder(), 'distilgpt2');
    const [[answers]] = await Promise.all([
      greedy([GPT2], BEGINNINGS),
      runPython([
        '-m',
        'optimum.commands.optimum_cli',
        'export',
        'onnx',
        '--model',
        GPT2,
        '--task',
        'text-generation-with-past',
        folder,
      ]),
    ]);
    await expectServed(folder, BEGINNINGS, answers);
  }, 600_000);
});

// A change to one of these would break the hashes that users pin.
it.each([
  [[], '48aac1c17a359174c86a81af27a2aa8a8a27f538bb49d1c489ac838e2eabf51d'],
  [['--quantize=int8'], '76d0ac65a9e253e6a9fa5b50d92331203a6c3797f38ce7beb34d0645e4b6a98d'],
  [['--quantize=int4'], '53dec2544640de8c723f6f7c827422091afc409c79b5ed1b308daca944c37858'],
])('gives SmolLM2 the same hash at each pull, with %j', async (flags, hash) => {
  const out = join(scratch.folder(), 'pulled');
  const pulled = await airlockJson(['model', 'pull', PINNED, `--out=${out}`, ...flags]);
  const measured = await airlockJson(['measure', PINNED, ...flags]);
  expect([pulled.hash, measured.model.hash]).toEqual([hash, hash]);
  const { choices } = await using(out, {}, (post) =>
    ask(post, [user('What is the capital of France?')]),
  );
  expect(choices[0].message.content).toContain('Paris');
});

const genai = join(ROOT, '.cache', GENAI.join('+'));
if (!existsSync(genai))
  await runPython(['-m', 'pip', 'install', '--quiet', '--no-deps', `--target=${genai}`, ...GENAI]);
const models = await reference('decoders', {
  folder: scratch.folder(),
  tokenizer: writeTinyDecoder(scratch.folder()),
  vocabulary: TOKENS.length,
  genai,
});

describe('small random weights', () => {
  const prompts = [[user('a')], [user(TEXTS[25])], TEXTS[9]];
  const sources = [...new Set(models.map(({ source }) => source))];
  let answers;
  beforeAll(async () => {
    answers = await greedy(sources, prompts);
  });
  const answersOf = ({ source }) => answers[sources.indexOf(source)];

  it('has them all', () => expect(models.length).toBeGreaterThan(25));

  it.each(models)('$name', (one) =>
    using(one.model, {}, (post) => expectAnswers(post, prompts, answersOf(one))),
  );

  // Random weights magnify the rounding, so this finds only a graph that is wired wrongly.
  it.each(models.filter(({ model, source }) => model === source))('$name in 8 bits', (one) =>
    using(one.model, { quantize: 'int8' }, async (post) => {
      const [{ bytes, logprobs }] = answersOf(one);
      const { choices } = await ask(post, prompts[0], { max_tokens: 1, top_logprobs: 5 });
      expect(choices[0].logprobs.content[0].top_logprobs).toContainEqual(
        expect.objectContaining({ bytes: bytes[0], logprob: expect.closeTo(logprobs[0], 0) }),
      );
    }),
  );
});
