// An author's Llama with a byte-level tokenizer as a float32 GGUF file, version 3, for llama.cpp.
// The names are those of ggml's docs/gguf.md.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { listTensors, readFloats } from '../../../enclave/model/safetensors.js';
import { bytesOf } from '../../../protocol/oip/tensor.js';

const [UINT32, INT32, FLOAT32, STRING, ARRAY] = [4, 5, 6, 8, 9];
const [NORMAL_TOKEN, CONTROL_TOKEN] = [1, 3];
const ALIGNMENT = 32;
const NAMES = {
  'model.embed_tokens': 'token_embd',
  'model.norm': 'output_norm',
  'model.layers': 'blk',
  input_layernorm: 'attn_norm',
  post_attention_layernorm: 'ffn_norm',
  'self_attn.q_proj': 'attn_q',
  'self_attn.k_proj': 'attn_k',
  'self_attn.v_proj': 'attn_v',
  'self_attn.o_proj': 'attn_output',
  'mlp.gate_proj': 'ffn_gate',
  'mlp.up_proj': 'ffn_up',
  'mlp.down_proj': 'ffn_down',
};

const u32 = (value: number): Uint8Array => bytesOf(Uint32Array.of(value));
const u64 = (value: number): Uint8Array => bytesOf(BigUint64Array.of(BigInt(value)));
const text = (value: string): Uint8Array =>
  Buffer.concat([u64(Buffer.byteLength(value)), Buffer.from(value)]);
const count = (value: number): Uint8Array[] => [u32(UINT32), u32(value)];
const float = (value: number): Uint8Array[] => [u32(FLOAT32), bytesOf(Float32Array.of(value))];
const word = (value: string): Uint8Array[] => [u32(STRING), text(value)];
const list = (type: number, items: Uint8Array[]): Uint8Array[] => [
  u32(ARRAY),
  u32(type),
  u64(items.length),
  Buffer.concat(items),
];
const aligned = (bytes: Uint8Array): Uint8Array =>
  Buffer.concat([bytes], ALIGNMENT * Math.ceil(bytes.length / ALIGNMENT));

export function writeGguf(folder: string, path: string): void {
  const read = (name: string): Buffer => readFileSync(join(folder, name));
  const config = JSON.parse(String(read('config.json')));
  const { model, added_tokens } = JSON.parse(String(read('tokenizer.json')));
  const tokens = Object.keys(model.vocab).sort((a, b) => model.vocab[a] - model.vocab[b]);
  const controls = new Set(added_tokens.map(({ id }: { id: number }) => id));
  const headSize = config.hidden_size / config.num_attention_heads;
  const settings = Object.entries({
    'general.architecture': word('llama'),
    'llama.context_length': count(config.max_position_embeddings),
    'llama.embedding_length': count(config.hidden_size),
    'llama.feed_forward_length': count(config.intermediate_size),
    'llama.block_count': count(config.num_hidden_layers),
    'llama.attention.head_count': count(config.num_attention_heads),
    'llama.attention.head_count_kv': count(config.num_key_value_heads),
    'llama.attention.layer_norm_rms_epsilon': float(config.rms_norm_eps),
    'llama.rope.freq_base': float(config.rope_theta),
    'tokenizer.ggml.model': word('gpt2'),
    'tokenizer.ggml.pre': word('smollm'),
    'tokenizer.ggml.tokens': list(STRING, tokens.map(text)),
    'tokenizer.ggml.token_type': list(
      INT32,
      tokens.map((_, id) => u32(controls.has(id) ? CONTROL_TOKEN : NORMAL_TOKEN)),
    ),
    'tokenizer.ggml.merges': list(STRING, model.merges.map(text)),
    'tokenizer.ggml.bos_token_id': count(config.bos_token_id),
    'tokenizer.ggml.eos_token_id': count(config.eos_token_id),
  });

  const weights = read('model.safetensors');
  const tensors = listTensors('model.safetensors', weights);
  const head = [
    Buffer.from('GGUF'),
    u32(3),
    u64(tensors.length),
    u64(settings.length),
    ...settings.flatMap(([key, value]) => [text(key), ...value]),
  ];
  const data: Uint8Array[] = [];
  for (const tensor of tensors) {
    const { name, shape } = tensor;
    const values = readFloats(weights, tensor, shape);
    const renamed = Object.entries(NAMES).reduce(
      (done, [from, to]) => done.replace(from, to),
      name,
    );
    const offset = data.reduce((sum, { length }) => sum + length, 0);
    head.push(
      text(renamed),
      u32(shape.length),
      ...shape.toReversed().map(u64),
      u32(0),
      u64(offset),
    );
    data.push(
      aligned(
        bytesOf(/[qk]_proj/.test(name) ? interleave(values, config.hidden_size, headSize) : values),
      ),
    );
  }
  writeFileSync(path, Buffer.concat([aligned(Buffer.concat(head)), ...data]));
}

/** llama.cpp rotates neighbours in a head, where transformers pairs its first half with its second. */
function interleave(matrix: Float32Array, width: number, headSize: number): Float32Array {
  const result = new Float32Array(matrix.length);
  for (let row = 0; row < matrix.length / width; row++) {
    const place = row % headSize;
    const source = row - place + (place >> 1) + ((place & 1) * headSize) / 2;
    result.set(matrix.subarray(source * width, (source + 1) * width), row * width);
  }
  return result;
}
