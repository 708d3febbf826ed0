// A Llama with random weights, as its author would publish it.
//
// Two numbers of its state pass through all layers unchanged: a constant, and whether the last token
// began a character. Through them it always writes valid UTF-8, and never a control token.
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { withModelPath } from '../../cli/io/model.js';
import { readModel } from '../../enclave/model/files.js';
import { save } from '../../packager/folder.js';
import { writeFiles } from './models.js';

const [SIZE, WIDE, HEADS, CACHE_HEADS, LAYERS] = [64, 96, 4, 2, 2];

export const CONTROL_TOKENS = ['<|endoftext|>', '<|im_start|>', '<|im_end|>'];

export const CHAT_TEMPLATE = `{%- if tools %}
{{- '<|im_start|>system\\nCall a tool as <tool_call>{"name": NAME, "arguments": OBJECT}</tool_call>. The tools:' }}
{%- for tool in tools %}{{ '\\n' + (tool | tojson) }}{% endfor %}
{{- '<|im_end|>\\n' }}
{%- endif %}
{%- for message in messages %}
{{- '<|im_start|>' + message.role + '\\n' + (message.content or '') }}
{%- for call in message.tool_calls or [] %}
{{- '<tool_call>\\n{"name": "' + call.function.name + '", "arguments": ' + (call.function.arguments | tojson) + '}\\n</tool_call>' }}
{%- endfor %}
{{- '<|im_end|>\\n' }}
{%- endfor %}
{%- if add_generation_prompt %}{{ '<|im_start|>assistant\\n' }}{% endif %}`;

const latin1 = (text) => Buffer.from(text).toString('latin1');
/** One more byte, of 0x80 to 0xbf, makes each a character of two, three or four bytes. */
const OPENERS = ['\xc3', '\xd0', latin1('中').slice(0, 2), latin1('😀').slice(0, 3)];
const WORDS = [' the', ' cat', ' sat', ' on', ' mat', ' and', 'ing', latin1('é'), ...OPENERS];
const BYTES = Array.from({ length: 256 }, (_, byte) => String.fromCharCode(byte));
const prefixes = (word) => Array.from(word.slice(1), (_, at) => word.slice(0, at + 2));
const MERGED = [...new Set(WORDS.flatMap(prefixes))];
/** Each token's bytes as Latin-1, by its id. */
export const TOKENS = [...CONTROL_TOKENS, ...BYTES, ...MERGED];

/** A byte-level vocabulary spells each byte as a visible character. */
const HIDDEN = BYTES.filter((byte) => !/[!-~¡-¬®-ÿ]/.test(byte));
const spell = (bytes) =>
  Array.from(bytes, (byte) =>
    HIDDEN.includes(byte) ? String.fromCharCode(256 + HIDDEN.indexOf(byte)) : byte,
  ).join('');

function tokenizer() {
  const byteLevel = {
    type: 'ByteLevel',
    add_prefix_space: false,
    trim_offsets: true,
    use_regex: true,
  };
  const plain = { normalized: false, single_word: false, lstrip: false, rstrip: false };
  return {
    version: '1.0',
    truncation: null,
    padding: null,
    added_tokens: CONTROL_TOKENS.map((content, id) => ({ id, content, special: true, ...plain })),
    normalizer: null,
    pre_tokenizer: byteLevel,
    post_processor: null,
    decoder: byteLevel,
    model: {
      type: 'BPE',
      vocab: Object.fromEntries(TOKENS.map((token, id) => [spell(token), id])),
      merges: MERGED.map((token) => [spell(token.slice(0, -1)), spell(token.at(-1))]),
    },
  };
}

/** `tensors` maps each name to its shape and its values, as a Float32Array. */
export function packTensors(tensors) {
  let end = 0;
  const header = Object.entries(tensors).map(([name, { shape, values }]) => {
    end += values.byteLength;
    return [name, { dtype: 'F32', shape, data_offsets: [end - values.byteLength, end] }];
  });
  const json = Buffer.from(
    JSON.stringify({ __metadata__: { format: 'pt' }, ...Object.fromEntries(header) }),
  );
  return Buffer.concat([
    Buffer.from(BigUint64Array.of(BigInt(json.length)).buffer),
    json,
    ...Object.values(tensors).map(({ values }) => Buffer.from(values.buffer)),
  ]);
}

export function tinyDecoderTensors({ seed = 1, ends = false } = {}) {
  const tensors = {};
  /** `shape` gets a number from -1 to 1, its row and its column. */
  const add = (name, dims, shape) => {
    const [rows, columns = 1] = dims;
    const noise = createHash('shake256', { outputLength: rows * columns })
      .update(`${seed}/${name}`)
      .digest();
    const values = Float32Array.from(noise, (byte, at) =>
      shape(byte / 128 - 1, Math.floor(at / columns), at % columns),
    );
    tensors[`${name}.weight`] = { shape: dims, values };
  };
  const norm = (name) => add(name, [SIZE], (noise, row) => (row < 2 ? 1 : 1 + noise / 4));
  // Sharp attention keeps a greedy answer from repeating one token.
  const reading = (name, rows) =>
    add(name, [rows, SIZE], (noise) => noise * (/[qk]_proj/.test(name) ? 2 : 0.25));
  const writing = (name, columns) =>
    add(name, [SIZE, columns], (noise, row) => (row < 2 ? 0 : noise / 4));

  add(
    'model.embed_tokens',
    [TOKENS.length, SIZE],
    (noise, id, column) => [1, OPENERS.includes(TOKENS[id]) ? 1 : -1][column] ?? noise,
  );
  for (let index = 0; index < LAYERS; index++) {
    const layer = `model.layers.${index}`;
    norm(`${layer}.input_layernorm`);
    reading(`${layer}.self_attn.q_proj`, SIZE);
    reading(`${layer}.self_attn.k_proj`, (SIZE / HEADS) * CACHE_HEADS);
    reading(`${layer}.self_attn.v_proj`, (SIZE / HEADS) * CACHE_HEADS);
    writing(`${layer}.self_attn.o_proj`, SIZE);
    norm(`${layer}.post_attention_layernorm`);
    reading(`${layer}.mlp.gate_proj`, WIDE);
    reading(`${layer}.mlp.up_proj`, WIDE);
    writing(`${layer}.mlp.down_proj`, WIDE);
  }
  norm('model.norm');
  add('lm_head', [TOKENS.length, SIZE], (noise, id, column) => {
    const token = TOKENS[id];
    if (/^[\x80-\xbf]$/.test(token)) return [-20, 20][column] ?? noise / 4;
    if (ends && token === '<|im_end|>') return [-17.5, -20][column] ?? noise / 4;
    if (OPENERS.includes(token)) return [-18.5, -20][column] ?? noise / 4;
    const written = WORDS.includes(token) || /^[ -~\n]$/.test(token);
    return [written ? -20 : -80, -20][column] ?? noise / 4;
  });
  return tensors;
}

/**
 * With `ends`, it ends an answer by itself after some tokens. `config` adds to config.json, and
 * `files` replace whole files; an undefined one is left out.
 */
export function tinyDecoderFiles({
  seed = 1,
  context = 4096,
  ends = false,
  config = {},
  files = {},
} = {}) {
  return {
    'config.json': {
      architectures: ['LlamaForCausalLM'],
      model_type: 'llama',
      vocab_size: TOKENS.length,
      hidden_size: SIZE,
      intermediate_size: WIDE,
      num_attention_heads: HEADS,
      num_key_value_heads: CACHE_HEADS,
      num_hidden_layers: LAYERS,
      max_position_embeddings: context,
      bos_token_id: 1,
      eos_token_id: 2,
      ...config,
    },
    'generation_config.json': { bos_token_id: 1, eos_token_id: [2, 0] },
    'model.safetensors': packTensors(tinyDecoderTensors({ seed, ends })),
    'tokenizer.json': tokenizer(),
    'tokenizer_config.json': {
      tokenizer_class: 'PreTrainedTokenizerFast',
      bos_token: '<|im_start|>',
      eos_token: '<|im_end|>',
      model_max_length: context,
      chat_template: CHAT_TEMPLATE,
    },
    ...files,
  };
}

/** The author's folder, which `airlock dev --model` and `readNamedModel` take. Gives its path. */
export function writeTinyDecoder(parent, options = {}) {
  return writeFiles(join(parent, 'tiny-decoder'), tinyDecoderFiles(options));
}

/** The folder with its graph, which an enclave and `readModel` take. Gives its path. */
export async function pullTinyDecoder(parent, options = {}) {
  const out = join(parent, 'tiny-decoder');
  const source = writeTinyDecoder(join(parent, 'author'), options);
  await withModelPath(source, {}, async (path) => save(out, await readModel(path)));
  return out;
}
