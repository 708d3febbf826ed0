import { describe, expect, it } from 'vitest';
import {
  encoderGraph,
  meanOf,
  modules,
  pooledGraph,
  rowsOf,
  SIZE,
  serveModel,
  TOKENIZER,
  unit,
  writeEncoder,
} from '../../support/models.js';
import { useScratch } from '../../support/scratch.js';

const scratch = useScratch();
const near = (vector) => vector.map((element) => expect.closeTo(element, 5));
const encoder = (changes) => serveModel(writeEncoder(scratch.folder(), changes), '/v1/embeddings');
const embed = async (changes, input, more) =>
  JSON.parse(await (await encoder(changes))({ input, ...more })).data[0].embedding;

describe('pooling', () => {
  const [cls, cat, sep] = rowsOf('[CLS] cat [SEP]');
  const each = (combine) => cls.map((_, at) => combine(cls[at], cat[at], sep[at]));
  const mean = each((a, b, c) => (a + b + c) / 3);

  it.each([
    [{ pooling_mode_cls_token: true }, cls],
    [{ pooling_mode_mean_tokens: true }, mean],
    [{ pooling_mode_max_tokens: true }, each(Math.max)],
    [{ pooling_mode_mean_sqrt_len_tokens: true }, each((a, b, c) => (a + b + c) / Math.sqrt(3))],
    [{ pooling_mode_weightedmean_tokens: true }, each((a, b, c) => (a + 2 * b + 3 * c) / 6)],
    [{ pooling_mode_lasttoken: true }, sep],
    [{ pooling_mode_mean_tokens: true, pooling_mode_cls_token: true }, [...cls, ...mean]],
    [{ pooling_mode: 'lasttoken' }, sep],
  ])('follows %j', async (pooling, expected) => {
    const changes = {
      'modules.json': modules('Transformer', 'Pooling'),
      '1_Pooling/config.json': pooling,
    };
    expect(await embed(changes, 'cat')).toEqual(near(expected));
  });

  it('is the plain mean where the export says nothing', async () => {
    expect(
      await embed({ 'modules.json': undefined, '1_Pooling/config.json': undefined }, 'cat'),
    ).toEqual(near(mean));
  });

  it('is left to a graph that has it', async () => {
    const changes = {
      'onnx/model.onnx': pooledGraph('sentence_embedding'),
      'modules.json': modules('Transformer', 'Pooling', 'Dense'),
      '1_Pooling/config.json': { pooling_mode_cls_token: true },
    };
    expect(await embed(changes, 'cat')).toEqual(near(mean));
  });

  it('normalises what `dimensions` keeps', async () => {
    expect(await embed({}, 'cat', { dimensions: 2 })).toEqual(near(unit(mean.slice(0, 2))));
  });
});

const truncation = (max_length, direction) => ({
  ...TOKENIZER,
  truncation: { max_length, direction },
});

it.each([
  ['nothing', {}, '[UNK] cat ##s sat'],
  ['lower case', { 'sentence_bert_config.json': { do_lower_case: true } }, 'the cat ##s sat'],
  [
    'max_seq_length before other limits',
    {
      'sentence_bert_config.json': { max_seq_length: 5 },
      'tokenizer_config.json': { model_max_length: 3 },
    },
    '[UNK] cat ##s',
  ],
  [
    'model_max_length before tokenizer.json',
    { 'tokenizer_config.json': { model_max_length: 4 }, 'tokenizer.json': truncation(3) },
    '[UNK] cat',
  ],
  [
    'tokenizer.json, where no other file has a limit',
    {
      'config.json': {},
      'tokenizer_config.json': { model_max_length: 1e30 },
      'tokenizer.json': truncation(4, 'Left'),
    },
    '##s sat',
  ],
  [
    "the positions before tokenizer.json's saved limit",
    { 'tokenizer.json': truncation(3) },
    '[UNK] cat ##s sat',
  ],
  [
    'truncation_side',
    { 'tokenizer_config.json': { model_max_length: 3, truncation_side: 'left' } },
    'sat',
  ],
  [
    "RoBERTa's positions",
    { 'config.json': { model_type: 'roberta', max_position_embeddings: 6 } },
    '[UNK] cat',
  ],
  [
    'a file in UTF-16',
    { 'sentence_bert_config.json': Buffer.from('\ufeff{"max_seq_length":3}\r\n', 'utf16le') },
    '[UNK]',
  ],
  [
    "Python's Infinity",
    { 'config.json': '{\n "limit": Infinity,\n "max_position_embeddings": 3\n}' },
    '[UNK]',
  ],
  [
    'a default prompt',
    { 'config_sentence_transformers.json': { prompts: { q: 'query ' }, default_prompt_name: 'q' } },
    'query [UNK] cat ##s sat',
  ],
  [
    'a long fixed INT32 graph',
    { 'onnx/model.onnx': encoderGraph({ shape: [1, 16], type: 'INT32' }) },
    '[UNK] cat ##s sat',
  ],
  ['a short fixed graph', { 'onnx/model.onnx': encoderGraph({ shape: [1, 4] }) }, '[UNK] cat'],
])('tokenises by %s', async (_, changes, tokens) => {
  expect(await embed(changes, 'The cats sat')).toEqual(
    near(unit(meanOf(rowsOf(`[CLS] ${tokens} [SEP]`)))),
  );
});

it.each([
  [{ 'modules.json': modules('Transformer', 'Pooling', 'Dense') }, 'a Dense step'],
  [{ '1_Pooling/config.json': undefined }, '1_Pooling/config.json is missing'],
  [{ '1_Pooling/config.json': {} }, 'names no pooling mode'],
  [{ 'modules.json': [{ type: 'Pooling', path: '../other' }] }, 'not a plain path'],
  [{ 'tokenizer.json': '{"model":' }, 'tokenizer.json: '],
  [{ 'sentence_bert_config.json': { max_seq_length: 2 } }, 'no room for text'],
  [{ 'config_sentence_transformers.json': { default_prompt_name: 'q' } }, 'no prompt called "q"'],
  [
    {
      'onnx/model.onnx': pooledGraph('sentence_embedding'),
      'config_sentence_transformers.json': { prompts: { q: 'query ' }, default_prompt_name: 'q' },
      '1_Pooling/config.json': { pooling_mode: 'mean', include_prompt: false },
    },
    'include_prompt',
  ],
])('does not load an export that it cannot follow (%#)', async (changes, cause) => {
  await expect(encoder(changes)).rejects.toMatchObject({
    code: 'MODEL_INVALID',
    message: expect.stringContaining(cause),
  });
});

it.each([
  ['right', 'the cat sat'],
  ['left', 'sat on mat'],
])('finds the tokens to keep in a very long text that is cut on the %s', async (side, tokens) => {
  const gap = ' '.repeat(20_000);
  const text = `the${gap}cat ${'sat '.repeat(1 << 20)}on${gap}mat`;
  const changes = { 'tokenizer_config.json': { model_max_length: 5, truncation_side: side } };
  expect(await embed(changes, text)).toEqual(near(unit(meanOf(rowsOf(`[CLS] ${tokens} [SEP]`)))));
});

it('names the fault in a request for embeddings', async () => {
  const run = await encoder();
  for (const [request, cause] of [
    ['', 'the body is empty'],
    [{}, '"input" is missing'],
    [{ input: [] }, 'at least one'],
    [{ input: ['cat', ''] }, 'a text is empty'],
    [{ input: [[1, 2]] }, 'token numbers'],
    [{ input: Array(2049).fill('cat') }, 'at most 2048'],
    [{ input: 'cat', encoding_format: 'hex' }, 'encoding_format'],
    [{ input: 'cat', dimensions: 5 }, 'the model has 4'],
    [{ input: 'cat', model: 'other' }, 'not "other"'],
    [{ input: 'cat', inputs: [] }, 'Open Inference Protocol'],
  ]) {
    await expect(run(request)).rejects.toThrow(cause);
  }
});

it('hides the values and the token count in the length of a response', async () => {
  const run = await encoder();
  expect((await run({ input: 'the mat '.repeat(9) })).length).toBe(
    (await run({ input: 'cat' })).length,
  );
});

describe('a classifier', () => {
  const logits = meanOf(rowsOf('[CLS] cat [SEP]'));
  const total = logits.reduce((sum, logit) => sum + Math.exp(logit), 0);
  const exported = (config) =>
    writeEncoder(scratch.folder(), {
      'onnx/model.onnx': pooledGraph('logits'),
      'config.json': {
        architectures: ['BertForSequenceClassification'],
        id2label: { ...[...'abcd'] },
        ...config,
      },
    });
  const inputs = [
    { name: 'text', datatype: 'BYTES', shape: [2], data: ['cat', 'the cats sat on the mat'] },
  ];

  it.each([
    [undefined, (logit) => Math.exp(logit) / total],
    ['multi_label_classification', (logit) => 1 / (1 + Math.exp(-logit))],
    ['regression', (logit) => logit],
  ])('scores the problem type %s', async (problem_type, activate) => {
    const run = await serveModel(exported({ problem_type }));
    const [label, , probabilities] = JSON.parse(await run({ inputs })).outputs;
    expect(label.data[0]).toBe('abcd'[logits.indexOf(Math.max(...logits))]);
    expect(probabilities.data.slice(0, SIZE)).toEqual(near(logits.map(activate)));
  });

  it('does not answer with labels that do not fit its graph', async () => {
    const run = await serveModel(exported({ id2label: undefined }));
    await expect(run({ inputs })).rejects.toThrow('each of the 2 labels');
  });

  it('gives no embeddings', async () => {
    const run = await serveModel(exported(), '/v1/embeddings');
    await expect(run({ input: 'cat' })).rejects.toThrow('gives no embeddings');
  });
});
