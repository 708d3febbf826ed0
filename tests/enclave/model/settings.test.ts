// A setting that can change an answer is followed, or stops the load by name.
import { describe, expect, it } from 'vitest';
import { readModel } from '../../../enclave/model/files.js';
import { toHex } from '../../../protocol/bytes.js';
import { encodeModel, floats, node, value } from '../../../scripts/onnx.js';
import { dataPath, describeWithData } from '../../support/data.js';
import {
  echoModel,
  encoderGraph,
  meanOf,
  modules,
  openModel,
  pooledGraph,
  rowsOf,
  SIZE,
  safetensors,
  serveModel,
  TABLE,
  TOKENIZER,
  unit,
  writeEncoder,
  writeReranker,
} from '../../support/models.js';
import { useScratch } from '../../support/scratch.js';

const scratch = useScratch();
const encoder = (changes) => writeEncoder(scratch.folder(), changes);
const near = (vector) => vector.map((element) => expect.closeTo(element, 5));
const refusal = (cause) => ({ code: 'MODEL_INVALID', message: expect.stringContaining(cause) });
const [STEP, MODEL, WORDS] = [
  'sentence_bert_config.json',
  'config_sentence_transformers.json',
  'tokenizer_config.json',
];
const BARE = { 'modules.json': undefined, '1_Pooling/config.json': undefined };
const SAVED = { 'modules.json': modules('Transformer'), [MODEL]: { model_type: 'CrossEncoder' } };
const dense = (config, weights = { 'linear.weight': [2, SIZE], 'linear.bias': [2] }) => ({
  'modules.json': modules('Transformer', 'Pooling', 'Dense'),
  '2_Dense/config.json': { in_features: SIZE, out_features: 2, ...config },
  '2_Dense/model.safetensors': safetensors(weights),
});
/** A token's state is its row of TABLE. `more` are further inputs and nodes. */
const lookUp = (shape, { input = [], nodes = [] } = {}) =>
  encodeModel({
    name: 'g',
    input: [value('input_ids', 'INT64', shape), ...input],
    output: [value('last_hidden_state', 'FLOAT', [...shape, SIZE])],
    initializer: [floats('table', [TABLE.length, SIZE], TABLE.flat())],
    node: [node('Gather', ['table', 'input_ids'], 'last_hidden_state'), ...nodes],
  });

it.each([
  ['a_later_setting', { [STEP]: { a_later_setting: 1 } }],
  ['a_later_setting', { [MODEL]: { a_later_setting: 1 } }],
  ['a_later_setting', { '1_Pooling/config.json': { pooling_mode: 'mean', a_later_setting: 1 } }],
  ['a_later_setting', dense({ a_later_setting: 1 })],
  ['tokenizer_args', { [STEP]: { tokenizer_args: { do_lower_case: true } } }],
  ['config_kwargs', { [STEP]: { config_kwargs: { num_hidden_layers: 1 } } }],
  ['transformer_task', { [STEP]: { transformer_task: 'fill-mask' } }],
  [
    'method_output_name',
    { [STEP]: { modality_config: { text: { method_output_name: 'pooler_output' } } } },
  ],
  ['message', { [STEP]: { modality_config: { text: {}, message: {} } } }],
  ['query_length', { [STEP]: { query_length: 8 } }],
  ['a_later_setting', { 'sentence_roberta_config.json': { a_later_setting: 1 } }],
  ['model_type', { [MODEL]: { model_type: 'SparseEncoder' } }],
  ['module_input_name', { '2_Normalize/config.json': { module_input_name: 'token_embeddings' } }],
  ['module_input_name', dense({ module_input_name: 'token_embeddings' })],
  ['torch.nn.Softsign', dense({ activation_function: 'torch.nn.Softsign' })],
  ['mine.Tanh', dense({ activation_function: 'mine.Tanh' })],
  ['no linear.bias', dense({}, { 'linear.weight': [2, SIZE] })],
  ['has the shape [2,4]', dense({ out_features: 3 })],
  ['takes 3 numbers', dense({ in_features: 3, bias: false }, { 'linear.weight': [2, 3] })],
  ['not a valid safetensors file', { ...dense(), '2_Dense/model.safetensors': 'PK' }],
  ['nothing says whether', { ...dense(), 'onnx/model.onnx': pooledGraph('text_embeds') }],
  [
    'mine.Normalize',
    { 'modules.json': [...modules('Transformer', 'Pooling'), { type: 'mine.Normalize' }] },
  ],
  ['a Router step', { 'modules.json': modules('Router', 'Pooling') }],
  ['a CNN step', { 'modules.json': modules('Transformer', 'CNN', 'Pooling') }],
  ['no Pooling step', { 'modules.json': modules('Transformer') }],
  ['a folder of its own', { 'modules.json': [{ type: 'Transformer', path: '0_Transformer' }] }],
  ['BertJapaneseTokenizer', { [WORDS]: { tokenizer_class: 'BertJapaneseTokenizer' } }],
  ['NllbTokenizer', { 'config.json': { tokenizer_class: 'NllbTokenizer' } }],
  ['split_special_tokens', { [WORDS]: { split_special_tokens: true } }],
  ['auto_map', { [WORDS]: { auto_map: { AutoTokenizer: ['mine.Tokenizer', null] } } }],
  ['add_prefix_space', { [WORDS]: { tokenizer_class: 'LlamaTokenizer', add_prefix_space: true } }],
  ['dropout', { 'tokenizer.json': { ...TOKENIZER, model: { ...TOKENIZER.model, dropout: 0.1 } } }],
  ['tokenizer.json: ', { 'tokenizer.json': { ...TOKENIZER, pre_tokenizer: { type: 'Later' } } }],
  [
    'precompiled_charsmap',
    {
      'tokenizer.json': {
        ...TOKENIZER,
        normalizer: {
          type: 'Sequence',
          normalizers: [{ type: 'Precompiled', precompiled_charsmap: null }],
        },
      },
    },
  ],
  [
    'special_tokens lack',
    {
      'tokenizer.json': {
        ...TOKENIZER,
        post_processor: { ...TOKENIZER.post_processor, special_tokens: {} },
      },
    },
  ],
  [
    'without bound',
    {
      'tokenizer.json': {
        ...TOKENIZER,
        normalizer: { type: 'Replace', pattern: { Regex: '([a-z]+)+$' }, content: '' },
      },
    },
  ],
  ['special_tokens_map.json: ', { 'special_tokens_map.json': { unk_token: 7 } }],
  ['chat_template', { ...BARE, 'chat_template.jinja': '{{ messages }}' }],
  ['chat_template', { ...BARE, [WORDS]: { chat_template: '{{ messages }}' } }],
  ['no attention_mask', { 'onnx/model.onnx': lookUp([1, 8]) }],
  ['unknown field "pool"', { 'airlock.json': { pool: 'cls' } }],
])('names %s, and does not load (%#)', (cause, changes) =>
  expect(openModel(encoder(changes))).rejects.toMatchObject(refusal(cause)),
);

it.each([
  [
    'mine.Squash',
    {
      'config.json': {
        architectures: ['BertForSequenceClassification'],
        num_labels: 1,
        sbert_ce_default_activation_function: 'mine.Squash',
      },
    },
  ],
  ['a Dense step', { ...SAVED, 'modules.json': modules('Transformer', 'Dense') }],
  ['do_lower_case', { ...SAVED, [STEP]: { do_lower_case: true } }],
])('names %s in a reranker', (cause, changes) =>
  expect(openModel(writeReranker(scratch.folder(), changes))).rejects.toMatchObject(refusal(cause)),
);

it('serves the tensors of a graph that no text can fill, and says why it takes no text', async () => {
  const graph = lookUp(['batch', 'tokens'], { input: [value('task_id', 'INT64', [])] });
  const run = await serveModel(encoder({ 'onnx/model.onnx': graph }));
  await expect(run({ input: 'cat' }, '/v1/embeddings')).rejects.toThrow('"task_id"');
  const inputs = [
    { name: 'input_ids', datatype: 'INT64', shape: [1, 1], data: [5] },
    { name: 'task_id', datatype: 'INT64', shape: [], data: [0] },
  ];
  expect(JSON.parse(await run({ inputs })).outputs[0].data).toEqual(TABLE[5]);
});

it("passes over the library's files where the library does, and says so", async () => {
  const files = {
    'modules.json': undefined,
    '1_Pooling/config.json': { pooling_mode: 'cls' },
    [STEP]: { max_seq_length: 3 },
    [MODEL]: { prompts: { q: 'query ' }, default_prompt_name: 'q', truncate_dim: 2 },
  };
  const run = await serveModel(encoder(files), '/v1/embeddings');
  expect(JSON.parse(await run({ input: 'the cat' })).data[0].embedding).toEqual(
    near(meanOf(rowsOf('[CLS] the cat [SEP]'))),
  );
  expect(
    (await openModel(encoder(files))).guesses.filter((guess) => guess.includes('passed over')),
  ).toHaveLength(3);
});

const IDENTITY = 'torch.nn.Identity';
const ONE_LABEL = { architectures: ['BertForSequenceClassification'], num_labels: 1 };

it.each([
  ['Identity', { ...SAVED, [MODEL]: { model_type: 'CrossEncoder', activation_fn: IDENTITY } }],
  ['Sigmoid', { ...SAVED, [MODEL]: { activation_fn: IDENTITY } }],
  ['Sigmoid', { [MODEL]: { model_type: 'CrossEncoder', activation_fn: IDENTITY } }],
  [
    'Sigmoid',
    {
      'config.json': {
        ...ONE_LABEL,
        sentence_transformers: { activation_fn: null },
        sbert_ce_default_activation_function: IDENTITY,
      },
    },
  ],
  [undefined, { 'chat_template.jinja': '{{ messages }}' }],
])("takes %s for a reranker's activation (%#)", async (activation, changes) => {
  const { plan } = await openModel(writeReranker(scratch.folder(), changes));
  expect(plan.task.reranker?.activation).toBe(activation);
});

it.each([
  [16, {}, { [STEP]: { max_seq_length: 40 } }],
  [40, { rope_theta: 1e4 }, { [STEP]: { max_seq_length: 40 } }],
  [16, { rope_theta: 1e4 }, { [WORDS]: { model_max_length: 40 } }],
  [
    40,
    { ...ONE_LABEL, position_biased_input: false },
    { [WORDS]: { model_max_length: 40 }, 'onnx/model.onnx': pooledGraph('logits') },
  ],
])('cuts at %i tokens, with 16 positions and %j', async (limit, config, changes) => {
  const { plan } = await openModel(
    encoder({ ...changes, 'config.json': { max_position_embeddings: 16, ...config } }),
  );
  expect(plan.task.text.maxTokens).toBe(limit);
});

describe("the operator's choices", () => {
  const rows = rowsOf('[CLS] the cat [SEP]');
  const hashOf = async (folder, choices) =>
    toHex((await readModel(folder, undefined, choices)).hash);

  it('are guessed where the files leave them open, and said', async () => {
    expect((await openModel(encoder(BARE))).guesses).toEqual(
      ['--pooling', '--normalize', '--max-tokens'].map((flag) => expect.stringContaining(flag)),
    );
    const settled = { pooling: 'mean', normalize: false, maxTokens: 64 };
    expect((await openModel(encoder(BARE), settled)).guesses).toEqual([]);
    expect((await openModel(encoder())).guesses).toEqual([]);
  });

  it.each([
    [BARE, { pooling: 'lasttoken' }, rows[3]],
    [BARE, { normalize: true }, unit(meanOf(rows))],
    [BARE, { maxTokens: 3 }, meanOf(rowsOf('[CLS] the [SEP]'))],
    [{}, { normalize: false }, meanOf(rows)],
    [
      { 'other.onnx': pooledGraph('sentence_embedding'), 'model.onnx': echoModel(['FLOAT']) },
      { graph: 'other.onnx' },
      unit(meanOf(rows)),
    ],
  ])('are followed (%#)', async (changes, choices, expected) => {
    const run = await serveModel(encoder(changes), '/v1/embeddings', choices);
    expect(JSON.parse(await run({ input: 'the cat' })).data[0].embedding).toEqual(near(expected));
  });

  it('are inside the hash, the same from flags as from a file', async () => {
    const folder = encoder(BARE);
    const all = [
      {},
      { pooling: 'cls' },
      { pooling: 'max' },
      { normalize: true },
      { maxTokens: 9 },
      { graph: 'onnx/model.onnx' },
    ];
    expect(new Set(await Promise.all(all.map((choices) => hashOf(folder, choices)))).size).toBe(
      all.length,
    );
    const saved = encoder({ ...BARE, 'airlock.json': '{"maxTokens":9,"pooling":"cls"}' });
    expect(await hashOf(saved)).toBe(await hashOf(folder, { pooling: 'cls', maxTokens: 9 }));
  });

  it.each([
    [() => encoder(), { maxTokens: 65 }, 'takes 64 at most'],
    [
      () => encoder({ 'onnx/model.onnx': pooledGraph('sentence_embedding') }),
      { pooling: 'cls' },
      '--pooling cannot',
    ],
    [() => encoder(), { graph: '../model.onnx' }, 'not a plain path'],
    [() => encoder({ 'tokenizer.json': undefined }), { maxTokens: 9 }, 'only tensors'],
    [() => writeReranker(scratch.folder()), { normalize: true }, '--normalize does not apply'],
    [() => scratch.file('m.onnx', echoModel(['FLOAT'])), { pooling: 'cls' }, 'this is a file'],
  ])('are refused where they cannot be followed (%#)', (path, choices, cause) =>
    expect(openModel(path(), choices)).rejects.toMatchObject(refusal(cause)),
  );
});

it.each([
  ['special_tokens_map.json', { 'special_tokens_map.json': { cls_token: '[CLS]' } }, false],
  [
    'special_tokens_map.json',
    { 'special_tokens_map.json': { additional_special_tokens: ['cat'] } },
    true,
  ],
  ['added_tokens.json', { 'added_tokens.json': {} }, false],
  ['chat_template.jinja', { 'chat_template.jinja': '{{ messages }}' }, false],
  ['added_tokens.json', { 'added_tokens.json': { 'the cat': 11 } }, true],
  [
    '2_Normalize/config.json',
    { '2_Normalize/config.json': { module_input_name: 'sentence_embedding' } },
    false,
  ],
  ['2_Dense/model.safetensors', dense(), true],
  [
    '2_Dense/model.safetensors',
    { ...dense(), 'onnx/model.onnx': pooledGraph('sentence_embedding') },
    false,
  ],
])('hashes %s only where it changes the answer (%#)', async (name, changes, hashed) => {
  expect((await readModel(encoder(changes))).contents.files.has(name)).toBe(hashed);
});

describeWithData('an export that the first release served rightly', () => {
  it.each([
    ['plain-embedder', '2d66d5a7c0a7a4b9920d65f48fa5a6cde1395d84ab92e3af64d2b3fdf35401cb'],
    ['plain-classifier', 'ea4a206764d8407c716faa7dcb1190925d902d5c899f44274bfabc4639c0e7b8'],
  ])('keeps its hash: %s', async (name, hash) => {
    expect(toHex((await readModel(dataPath('models', name, 'model'))).hash)).toBe(hash);
  });
});

describe("a request's texts", () => {
  const mask = [value('attention_mask', 'INT64', ['batch', 'tokens'])];
  const quantise = {
    opType: 'DynamicQuantizeLinear',
    input: ['table'],
    output: ['q', 'scale', 'zero'],
  };

  it.each([
    ['padded', 'bert', encoderGraph()],
    ['none', 'bert', encoderGraph({ mixing: true })],
    ['none', 'bert', lookUp(['batch', 'tokens'], { input: mask, nodes: [quantise] })],
    ['none', 'bert', lookUp(['batch', 'tokens'])],
    ['none', 'fnet', encoderGraph()],
  ])(
    'share a batch only where that changes nothing: %s (%#)',
    async (batches, model_type, graph) => {
      const folder = encoder({ 'onnx/model.onnx': graph, 'config.json': { model_type } });
      expect((await openModel(folder)).plan.task.text.batches).toBe(batches);
      const run = await serveModel(folder, '/v1/embeddings');
      const input = ['cat', 'the cats sat on the mat', 'on mats'];
      const vectors = async (texts) =>
        JSON.parse(await run({ input: texts })).data.map(({ embedding }) => embedding);
      expect(await vectors(input)).toEqual((await Promise.all(input.map(vectors))).flat());
    },
  );
});
