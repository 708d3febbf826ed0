import { describe, expect, it } from 'vitest';
import { readModel } from '../../../../enclave/model/files.js';
import { mapFields, writeField, writeMessage } from '../../../../enclave/model/graph/protobuf.js';
import { value } from '../../../../scripts/onnx.js';
import {
  ask,
  jobOf,
  nextBySum,
  openDecoder,
  orderFor,
  spelled,
  summingGraph,
  summingModel,
  textOf,
  user,
} from '../../../support/generation.js';
import { bodyOf, echoModel, writeFiles } from '../../../support/models.js';
import { useScratch } from '../../../support/scratch.js';
import { pullTinyDecoder, TOKENS, tinyDecoderFiles } from '../../../support/tiny-decoder.js';

const scratch = useScratch();
const PROMPT = 'xyzzy'.repeat(60);

it.each([
  ['a cache that it copies', {}],
  ['two branches', { more: [value('use_cache_branch', 'BOOL', [1])] }],
  ['logits of 16 bits', { logits: 'FLOAT16' }],
  ['no cache', { cache: false }],
])('steps a graph with %s through a prompt of several pieces', async (_, options) => {
  const model = await openDecoder(summingModel({ 'model.onnx': summingGraph(options) }));
  const ids = spelled(PROMPT);
  for (let count = 0; count < 16; count++) ids.push(nextBySum(ids));
  const expected = ids.slice(-16).map((id) => TOKENS[id]);
  expect(textOf(await ask(model, { prompt: PROMPT }))).toBe(expected.join(''));
});

it('updates a cache in place only where nothing else reads it, with the same answer', async () => {
  const { contents } = await readModel(await pullTinyDecoder(scratch.folder()));
  const reader = writeField(
    1,
    writeMessage([1, 'past_key_values.1.key'], [2, 'seen'], [4, 'Shape']),
  );
  const graph = mapFields(contents.files.get('model.onnx'), 7, (own) =>
    Buffer.concat([own, reader]),
  );
  const models = [
    await openDecoder(contents),
    await openDecoder({ ...contents, files: new Map(contents.files).set('model.onnx', graph) }),
  ];
  expect(models.map(({ plan }) => plan.task.graph.inPlace)).toEqual([true, false]);
  const [own, copied] = await Promise.all(models.map((model) => ask(model, { prompt: PROMPT })));
  expect(copied).toEqual(own);
});

describe('a decoder that cannot generate', () => {
  const decoder = { type: 'WordPiece', prefix: '##', cleanup: true };
  it.each([
    ['"images"', { 'model.onnx': summingGraph({ more: [value('images', 'FLOAT', [1])] }) }],
    ['only 8 tokens', { 'model.onnx': summingGraph({ tokens: 8 }) }],
    ['CodeGenTokenizer', { 'tokenizer_config.json': { tokenizer_class: 'CodeGenTokenizer' } }],
    ['WordPiece', { 'tokenizer.json': { ...tinyDecoderFiles()['tokenizer.json'], decoder } }],
  ])('serves tensors, and names %s', async (reason, files) => {
    const model = await openDecoder(summingModel(files));
    expect(model.plan.task.kind).toBe('tensors');
    expect(model.guesses.join()).toContain(reason);
    await expect(model.generate(jobOf(user('Hi')))).rejects.toThrow(reason);
  });
});

it('takes no masked language model, and no other graph, for a decoder', async () => {
  const masked = { 'config.json': { architectures: ['BertForMaskedLM'] } };
  for (const graph of [summingGraph({ cache: false }), echoModel(['INT32'])]) {
    const model = await openDecoder(summingModel({ ...masked, 'model.onnx': graph }));
    await expect(model.generate(jobOf(user('Hi')))).rejects.toThrow('generates no text');
  }
});

it("still takes a decoder's own tensors", async () => {
  const model = await openDecoder(summingModel({ 'model.onnx': summingGraph({ cache: false }) }));
  const inputs = Object.entries({ input_ids: 7, attention_mask: 1, position_ids: 0 }).map(
    ([name, cell]) => ({ name, datatype: 'INT64', shape: [1, 1], data: [cell] }),
  );
  const { response } = await model.run({
    ...jobOf({}),
    path: '/v2/models/m/infer',
    body: bodyOf({ inputs }),
  });
  expect(JSON.parse(Buffer.from(response)).outputs[0].data.indexOf(9)).toBe(nextBySum([7]));
});

describe("the author's settings", () => {
  const withSettings = (settings) =>
    openDecoder(summingModel({ 'generation_config.json': settings }));

  it('are the defaults, which a request overrules', async () => {
    const model = await withSettings({
      do_sample: true,
      temperature: 0.6,
      top_p: 0.9,
      repetition_penalty: 1.1,
      max_new_tokens: 40,
      num_beams: 1,
      suppress_tokens: [],
    });
    expect(await orderFor(model, user('Hi'))).toMatchObject({
      maxTokens: 40,
      sampling: { temperature: 0.6, topK: 50, topP: 0.9, repetitionPenalty: 1.1 },
    });
    const own = {
      temperature: 0,
      top_k: 3,
      top_p: 1,
      min_p: 0.1,
      repetition_penalty: 2,
      presence_penalty: 1,
      frequency_penalty: -1,
    };
    expect(Object.values((await orderFor(model, { ...user('Hi'), ...own })).sampling)).toEqual(
      Object.values(own),
    );
  });

  it('give greedy answers unless they ask for sampling', async () => {
    const model = await withSettings({ temperature: 0.6, top_k: 1, max_length: 30 });
    expect(await orderFor(model, user('Hi'))).toMatchObject({
      maxTokens: 9,
      sampling: { temperature: 0, topK: 0 },
    });
  });

  it.each(
    Object.entries({
      num_beams: 4,
      no_repeat_ngram_size: 3,
      suppress_tokens: [5],
      top_h: 0.4,
      temperature: 'hot',
    }),
  )('stop the load with %s', async (name, setting) => {
    await expect(withSettings({ [name]: setting })).rejects.toMatchObject({
      code: 'MODEL_INVALID',
      message: expect.stringContaining(`generation_config.json: "${name}"`),
    });
  });

  it("are read from onnxruntime-genai's file, or from config.json, where they have none of their own", async () => {
    const genai = {
      model: { context_length: 99, eos_token_id: [5, 6] },
      search: { repetition_penalty: 2 },
    };
    const none = { 'generation_config.json': undefined };
    const { plan } = await openDecoder(
      summingModel({ ...none, 'config.json': undefined, 'genai_config.json': genai }),
    );
    expect(plan.task).toMatchObject({
      context: 99,
      endTokens: [5, 6],
      sampling: { repetitionPenalty: 2 },
    });
    await expect(
      openDecoder(summingModel({ ...none, 'config.json': { num_beams: 2 } })),
    ).rejects.toThrow('num_beams');
  });

  it('are inside the hash of an export with no cache', async () => {
    const { files } = summingModel({ 'model.onnx': summingGraph({ cache: false }) });
    const { contents } = await readModel(writeFiles(scratch.folder(), Object.fromEntries(files)));
    expect([...contents.files.keys()]).toContain('generation_config.json');
  });
});

it('takes --max-tokens for its context, up to its own, and no choice of an embedder', async () => {
  const choose = (choices) => openDecoder(summingModel({ 'airlock.json': choices }));
  expect((await choose({ maxTokens: 64 })).plan.task.context).toBe(64);
  await expect(choose({ maxTokens: 4097 })).rejects.toThrow('4096 at most');
  await expect(choose({ normalize: true })).rejects.toThrow('--normalize does not apply');
});
