// Small ONNX models and exports, written for one test each.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { readModel } from '../../enclave/model/files.js';
import { loadModel } from '../../enclave/model/load.js';
import { encodeModel, floats, node, value } from '../../scripts/onnx.js';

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

/** Loads a model in this thread, for as long as the process lives. */
export async function openModel(path, choices) {
  return loadModel((await readModel(path, undefined, choices)).contents, { runMemoryMib: 16 });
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
