// Small ONNX models and exports, written for one test each.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { readModel } from '../../enclave/model/files.js';
import { loadModel } from '../../enclave/model/load.js';
import { encodeModel, floats, integers, node, value } from '../../scripts/onnx.js';
import { opened } from './opened.js';

/** `files` maps paths to bytes, to text, or to JSON. An undefined file is left out. */
export function writeFiles(folder, files) {
  for (const [name, content] of Object.entries(files)) {
    if (content === undefined) continue;
    const plain = typeof content === 'string' || content instanceof Uint8Array;
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), plain ? content : JSON.stringify(content));
  }
  return folder;
}

export const floatBytes = (...values) => Buffer.from(Float32Array.from(values).buffer);

/** Loads a model in this thread, until the test file ends. */
export async function openModel(path, choices) {
  const { contents } = await readModel(path, undefined, choices);
  const model = await loadModel(contents, { runMemoryMib: 16 });
  opened.push(model);
  return model;
}

export const bodyOf = (request) =>
  Buffer.from(
    typeof request === 'string' || request instanceof Uint8Array
      ? request
      : JSON.stringify(request),
  );

/** Gives a function from a request, and perhaps its path, to the response's bytes. */
export async function serveModel(path, operation = '/v2/models/m/infer', choices = {}) {
  const model = await openModel(path, choices);
  return async (request, route = operation) => {
    const job = { body: bodyOf(request), name: 'm', version: '1', path: route, salt: '00' };
    return Buffer.from((await model.run(job)).response);
  };
}

/** Gives each input, named after its ONNX type, back as `<name>_out`. */
export function echoModel(types, shape = ['n']) {
  return encodeModel({
    name: 'echo',
    input: types.map((type) => value(type, type, shape)),
    output: types.map((type) => value(`${type}_out`, type, shape)),
    node: types.map((type) => node('Identity', [type], `${type}_out`)),
  });
}

export const WORDS = [
  '[PAD]',
  '[UNK]',
  '[CLS]',
  '[SEP]',
  'the',
  'cat',
  'sat',
  'on',
  'mat',
  '##s',
  'query',
];
export const SIZE = 4;
export const TABLE = WORDS.map((_, id) =>
  Array.from({ length: SIZE }, (_, at) => Math.fround(Math.sin(1 + id * 3 + at * 7))),
);

const special = (id, type_id = 0) => ({ SpecialToken: { id, type_id } });
const sequence = (id, type_id = 0) => ({ Sequence: { id, type_id } });

export const TOKENIZER = {
  version: '1.0',
  truncation: null,
  padding: null,
  added_tokens: WORDS.slice(0, 4).map((content, id) => ({
    id,
    content,
    special: true,
    normalized: false,
    single_word: false,
    lstrip: false,
    rstrip: false,
  })),
  normalizer: {
    type: 'BertNormalizer',
    clean_text: true,
    handle_chinese_chars: true,
    lowercase: false,
  },
  pre_tokenizer: { type: 'BertPreTokenizer' },
  post_processor: {
    type: 'TemplateProcessing',
    single: [special('[CLS]'), sequence('A'), special('[SEP]')],
    pair: [
      special('[CLS]'),
      sequence('A'),
      special('[SEP]'),
      sequence('B', 1),
      special('[SEP]', 1),
    ],
    special_tokens: Object.fromEntries(
      ['[CLS]', '[SEP]'].map((id) => [id, { id, ids: [WORDS.indexOf(id)], tokens: [id] }]),
    ),
  },
  decoder: null,
  model: {
    type: 'WordPiece',
    unk_token: '[UNK]',
    continuing_subword_prefix: '##',
    max_input_chars_per_word: 100,
    vocab: Object.fromEntries(WORDS.map((word, id) => [word, id])),
  },
};

/**
 * A token's state is its row of TABLE. With `mixing`, it is the tanh of that plus the mean of all
 * rows, and the mask is ignored: any padding at all would show in the result.
 */
export function encoderGraph({ mixing = false, shape = ['batch', 'tokens'], type = 'INT64' } = {}) {
  const mix = [
    node('ReduceMean', ['rows', 'axis'], 'context'),
    node('Add', ['rows', 'context'], 'sum'),
    node('Tanh', ['sum'], 'last_hidden_state'),
  ];
  return encodeModel({
    name: 'encoder',
    input: ['input_ids', 'attention_mask', 'token_type_ids'].map((name) =>
      value(name, type, shape),
    ),
    output: [value('last_hidden_state', 'FLOAT', [...shape, SIZE])],
    initializer: [
      floats('table', [WORDS.length, SIZE], TABLE.flat()),
      { name: 'axis', dims: [1], dataType: 7, int64Data: [1] },
    ],
    node: [
      node('Gather', ['table', 'input_ids'], 'rows'),
      ...(mixing ? mix : [node('Identity', ['rows'], 'last_hidden_state')]),
    ],
  });
}

/** Gives the mean of the tokens' rows under the name `output`. */
export const pooledGraph = (output) =>
  encodeModel({
    name: 'pooled',
    input: [value('input_ids', 'INT64', ['batch', 'tokens'])],
    output: [value(output, 'FLOAT', ['batch', SIZE])],
    initializer: [floats('table', [TABLE.length, SIZE], TABLE.flat()), integers('axis', [1])],
    node: [
      node('Gather', ['table', 'input_ids'], 'rows'),
      node('ReduceMean', ['rows', 'axis'], output, { keepdims: 0 }),
    ],
  });

/** A logit for each token and each of `labels`: 9 for the label `labelOf(word)`, and else 0. */
export function writeTagger(folder, labels, labelOf) {
  const table = WORDS.flatMap((word) => labels.map((label) => (label === labelOf(word) ? 9 : 0)));
  return writeFiles(join(folder, 'tiny-tagger'), {
    'model.onnx': encodeModel({
      name: 'tagger',
      input: [value('input_ids', 'INT64', ['batch', 'tokens'])],
      output: [value('logits', 'FLOAT', ['batch', 'tokens', labels.length])],
      initializer: [floats('table', [WORDS.length, labels.length], table)],
      node: [node('Gather', ['table', 'input_ids'], 'logits')],
    }),
    'config.json': { architectures: ['BertForTokenClassification'], id2label: { ...labels } },
    'tokenizer.json': { ...TOKENIZER, decoder: { type: 'WordPiece', prefix: '##', cleanup: true } },
    'tokenizer_config.json': { model_max_length: 16, unk_token: '[UNK]' },
  });
}

/** Its logit is the sum of the ids of the second text and its [SEP], less 10. */
export function writeReranker(folder, changes = {}) {
  return writeFiles(join(folder, 'tiny-reranker'), {
    'model.onnx': encodeModel({
      name: 'reranker',
      input: ['input_ids', 'token_type_ids'].map((name) =>
        value(name, 'INT64', ['batch', 'tokens']),
      ),
      output: [value('logits', 'FLOAT', ['batch', 1])],
      initializer: [integers('axis', [1]), integers('ten', [10])],
      node: [
        node('Mul', ['input_ids', 'token_type_ids'], 'second'),
        node('ReduceSum', ['second', 'axis'], 'sum'),
        node('Sub', ['sum', 'ten'], 'less'),
        node('Cast', ['less'], 'logits', { to: 1 }),
      ],
    }),
    'config.json': { architectures: ['BertForSequenceClassification'], id2label: { 0: 'LABEL_0' } },
    'tokenizer.json': TOKENIZER,
    'tokenizer_config.json': { model_max_length: 10 },
    ...changes,
  });
}

/** Holds four tensors of `size` floats at once, and goes round a loop `turns` times. */
export function costlyModel() {
  const body = {
    name: 'turn',
    input: [value('turn', 'INT64', []), value('go', 'BOOL', []), value('before', 'FLOAT', ['n'])],
    output: [value('again', 'BOOL', []), value('after', 'FLOAT', ['n'])],
    node: [node('Identity', ['go'], 'again'), node('Neg', ['before'], 'after')],
  };
  return encodeModel({
    name: 'costly',
    input: [value('size', 'INT64', [1]), value('turns', 'INT64', [1])],
    output: [value('count', 'INT64', [])],
    node: [
      node('ConstantOfShape', ['size'], 'zeros'),
      {
        opType: 'Loop',
        input: ['turns', '', 'zeros'],
        output: ['last'],
        attribute: [{ name: 'body', type: 5, g: body }],
      },
      node('Max', ['zeros', 'last'], 'both'),
      node('Size', ['both'], 'count'),
    ],
  });
}

export const FOR_EVER = 2 ** 52;
export const costly = (size, turns) => ({
  inputs: Object.entries({ size, turns }).map(([name, data]) => ({
    name,
    datatype: 'INT64',
    shape: [1],
    data: [data],
  })),
});

export const modules = (...steps) =>
  steps.map((step, idx) => ({
    idx,
    path: idx === 0 ? '' : `${idx}_${step}`,
    type: `sentence_transformers.models.${step}`,
  }));

/** A Sentence Transformers export with mean pooling and normalising. `changes` replace its files. */
export function writeEncoder(folder, changes = {}) {
  return writeFiles(join(folder, 'tiny-encoder'), {
    'onnx/model.onnx': encoderGraph(),
    'config.json': { architectures: ['BertModel'], max_position_embeddings: 64 },
    'tokenizer.json': TOKENIZER,
    'modules.json': modules('Transformer', 'Pooling', 'Normalize'),
    '1_Pooling/config.json': { pooling_mode_cls_token: false, pooling_mode_mean_tokens: true },
    ...changes,
  });
}

export const rowsOf = (tokens) => tokens.split(' ').map((token) => TABLE[WORDS.indexOf(token)]);
export const meanOf = (rows) =>
  rows[0].map((_, at) => rows.reduce((sum, row) => sum + row[at], 0) / rows.length);
export const unit = (vector) => vector.map((element) => element / Math.hypot(...vector));

/** `tensors` maps each name to its shape. The values are the same on every run. */
export function safetensors(tensors) {
  let end = 0;
  const header = Object.entries(tensors).map(([name, shape]) => {
    const start = end;
    end += 4 * shape.reduce((a, b) => a * b);
    return [name, { dtype: 'F32', shape, data_offsets: [start, end] }];
  });
  const json = Buffer.from(JSON.stringify(Object.fromEntries(header)));
  const data = Float32Array.from(
    { length: end / 4 },
    (_, at) => ((at * at * 31 + at * 7) % 101) / 64 - 0.75,
  );
  return Buffer.concat([
    Buffer.from(BigUint64Array.of(BigInt(json.length)).buffer),
    json,
    Buffer.from(data.buffer),
  ]);
}

/** An author's files for a BERT of one layer, with no graph and no tokenizer.json. */
export function authorsFiles(config = {}, lacking = undefined) {
  const layer = (name, outputs, ...inputs) => [
    [`${name}.weight`, [outputs, ...inputs]],
    [`${name}.bias`, [outputs]],
  ];
  const squares = ['self.query', 'self.key', 'self.value', 'output.dense'];
  const tensors = [
    ['embeddings.word_embeddings.weight', [WORDS.length + 1, 4]],
    ['embeddings.position_embeddings.weight', [16, 4]],
    ['embeddings.token_type_embeddings.weight', [2, 4]],
    ...layer('embeddings.LayerNorm', 4),
    ...squares.flatMap((name) => layer(`encoder.layer.0.attention.${name}`, 4, 4)),
    ...layer('encoder.layer.0.attention.output.LayerNorm', 4),
    ...layer('encoder.layer.0.intermediate.dense', 6, 4),
    ...layer('encoder.layer.0.output.dense', 4, 6),
    ...layer('encoder.layer.0.output.LayerNorm', 4),
  ];
  const sizes = {
    hidden_size: 4,
    intermediate_size: 6,
    num_attention_heads: 2,
    num_hidden_layers: 1,
  };
  return {
    'config.json': {
      architectures: ['BertModel'],
      model_type: 'bert',
      max_position_embeddings: 16,
      ...sizes,
      ...config,
    },
    'model.safetensors': safetensors(
      Object.fromEntries(tensors.filter(([name]) => name !== lacking)),
    ),
    'vocab.txt': `${[...WORDS, '[MASK]'].join('\n')}\n`,
    'modules.json': modules('Transformer', 'Pooling', 'Normalize'),
    '1_Pooling/config.json': { pooling_mode: 'mean' },
    'README.md': 'A model.',
  };
}
