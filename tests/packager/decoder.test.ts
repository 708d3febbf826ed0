// `npm run test:models` compares these graphs with transformers.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { readNamedModel } from '../../cli/io/model.js';
import { loadModel } from '../../enclave/model/load.js';
import { BLOCK, quantise } from '../../packager/graph/decoder/quantise.js';
import { cos, exp, log, sin } from '../../packager/graph/decoder/series.js';
import { toHex } from '../../protocol/bytes.js';
import { airlockJson } from '../support/cli.js';
import { startHub } from '../support/hub.js';
import { authorsFiles, bodyOf, writeEncoder, writeFiles } from '../support/models.js';
import { useScratch } from '../support/scratch.js';
import {
  CHAT_TEMPLATE,
  packTensors,
  pullTinyDecoder,
  tinyDecoderFiles,
  tinyDecoderTensors,
  writeTinyDecoder,
} from '../support/tiny-decoder.js';

const scratch = useScratch();
const pack = (options, flags = {}) =>
  readNamedModel(writeTinyDecoder(scratch.folder(), { context: 256, ...options }), flags);
const hashOf = async (options, flags) => toHex((await pack(options, flags)).hash);
const namesOf = ({ contents }) => [...contents.files.keys()].sort();
const withTensors = (change) => {
  const tensors = tinyDecoderTensors();
  change(tensors);
  return { files: { 'model.safetensors': packTensors(tensors) } };
};

async function ask({ contents }, path, request) {
  const model = await loadModel(contents);
  onTestFinished(model.close);
  const job = { body: bodyOf(request), name: 'm', version: '1', path, salt: '00' };
  return JSON.parse(Buffer.from((await (await model.generate(job)).result).response));
}
const complete = async (files, max_tokens) =>
  (await ask(files, '/v1/completions', { prompt: 'the cat sat', max_tokens, logprobs: 0 }))
    .choices[0];

const LLAMA3 = {
  rope_type: 'llama3',
  factor: 8,
  low_freq_factor: 1,
  high_freq_factor: 4,
  original_max_position_embeddings: 64,
};

describe('the hash', () => {
  // Users pin model hashes. If this fails, the change to the packager must be undone.
  it.each([
    ['float32', {}, {}, '59dbe14d0fb4e1174165567e66b846700acb3bdfb71c9c70647765ff16e1eba7'],
    [
      'llama3',
      { rope_scaling: LLAMA3 },
      {},
      '52d802a0ffc9e4cd68f315b9dae946227a0de03839bf0fb3c1f0d20a84efc1e7',
    ],
    [
      'yarn',
      { rope_scaling: { type: 'yarn', factor: 4 } },
      {},
      'ed1807489dd3366ff649fa4664d33c89f68665aeae53289d4c33136af9616d70',
    ],
    [
      'int8',
      {},
      { quantize: 'int8' },
      '321ec22f04e033bcd0b2f5c59c34de59040b39e2bc0b5d82ff9360af44b23636',
    ],
    [
      'int4',
      {},
      { quantize: 'int4' },
      '71cb8feb7a4398b076be1894ca87bf06039ae2022e36175c8154647ccc1221a6',
    ],
  ])('is the same in every release and on every machine: %s', async (_, config, flags, hash) =>
    expect(await hashOf({ config }, flags)).toBe(hash),
  );

  it.each([
    ['generation_config.json', { eos_token_id: 0 }],
    ['chat_template.jinja', CHAT_TEMPLATE],
    ['additional_chat_templates/tool_use.jinja', CHAT_TEMPLATE],
    ['genai_config.json', { model: {} }],
  ])('covers %s for a decoder, and not for an encoder', async (name, content) => {
    expect(await hashOf({ files: { [name]: content } })).not.toBe(await hashOf({}));
    const encoder = await readNamedModel(writeEncoder(scratch.folder(), { [name]: content }), {});
    expect(namesOf(encoder)).not.toContain(name);
  });
});

it("gives transformers' text, over the author's unchanged weights", async () => {
  const files = await pack({});
  expect(
    tinyDecoderFiles()['model.safetensors'].equals(files.contents.files.get('model.safetensors')),
  ).toBe(true);
  // From transformers 4.57.
  expect((await complete(files, 16)).text).toBe('gl#Sjд$K$в mat<g)');
});

it('takes the template for tools from its own file', async () => {
  const tools = [{ type: 'function', function: { name: 'f' } }];
  const tokens = async (template) => {
    const files = await pack({
      files: {
        'chat_template.jinja': CHAT_TEMPLATE,
        'additional_chat_templates/tool_use.jinja': template,
      },
    });
    const request = { messages: [{ role: 'user', content: 'a' }], tools, max_tokens: 1 };
    return (await ask(files, '/v1/chat/completions', request)).usage.prompt_tokens;
  };
  expect(await tokens(`123${CHAT_TEMPLATE}`)).toBe((await tokens(undefined)) + 3);
});

it.each([
  ['"dynamic"', { rope_scaling: { type: 'dynamic', factor: 2 } }],
  ['"longrope"', { rope_parameters: { rope_type: 'longrope' } }],
  ['mscale', { rope_scaling: { type: 'yarn', factor: 2, mscale: 1 } }],
  ['low_freq_factor', { rope_scaling: { ...LLAMA3, low_freq_factor: undefined } }],
  ['rope_type differ', { rope_scaling: { ...LLAMA3, type: 'linear' } }],
  ['both rope_scaling and rope_parameters', { rope_scaling: LLAMA3, rope_parameters: LLAMA3 }],
  ['rope_theta', { rope_theta: 0 }],
  ['rope_interleaved', { rope_interleaved: true }],
  ['partial_rotary_factor', { partial_rotary_factor: 0.5 }],
  ['partial_rotary_factor', { rope_parameters: { partial_rotary_factor: 0.5 } }],
  ['sliding_window', { sliding_window: 16 }],
  ['none is in use', { layer_types: ['full_attention', 'sliding_attention'] }],
  ['"chunked_attention"', { layer_types: ['full_attention', 'chunked_attention'] }],
  ['layer_types does not have', { layer_types: ['full_attention'] }],
  ['use_sliding_window', { model_type: 'smollm3', architectures: [], use_sliding_window: true }],
  ['no_rope_layers', { model_type: 'smollm3', architectures: [], no_rope_layers: [1] }],
  ['attention_chunk_size', { attention_chunk_size: 8 }],
  ['is_causal', { is_causal: false }],
  ['"relu2"', { hidden_act: 'relu2' }],
  ['quantization_config', { quantization_config: { quant_method: 'awq' } }],
  ['auto_map', { auto_map: { AutoModelForCausalLM: 'mine.Llama' } }],
  ['does not divide', { num_key_value_heads: 3 }],
  ['head_dim is 15', { head_dim: 15 }],
  ['max_position_embeddings', { max_position_embeddings: 2 ** 24, head_dim: 64 }],
  ['"gemma2"', { model_type: 'gemma2' }],
])('names %s, and gives the export command', async (cause, config) => {
  const { code, message } = await pack({ config }).catch((error) => error);
  expect([code, message]).toEqual(['MODEL_INVALID', expect.stringContaining(cause)]);
  expect(message).toContain('optimum-cli export onnx');
});

it.each([
  [
    'LlamaForSequenceClassification',
    { config: { architectures: ['LlamaForSequenceClassification'] } },
  ],
  ['modules.json', { files: { 'modules.json': authorsFiles()['modules.json'] } }],
  [
    'is not above low_freq_factor',
    { config: { rope_scaling: { ...LLAMA3, high_freq_factor: 1 } } },
  ],
  ['no layers.0.self_attn.q_proj.bias', { config: { attention_bias: true } }],
  ['no lm_head.weight', withTensors((tensors) => delete tensors['lm_head.weight'])],
  ['lm_head.weight differs', { config: { tie_word_embeddings: true } }],
  ['the config asks for [128,64]', { config: { intermediate_size: 128 } }],
])("names the fault in an author's files: %s", async (cause, options) => {
  await expect(pack(options)).rejects.toThrow(cause);
  await expect(pack(options, { quantize: 'int4' })).rejects.toThrow(cause);
});

describe('--quantize', () => {
  it.each([8, 4])('keeps each weight within two steps, in %i bits', (bits) =>
    fc.assert(
      fc.property(
        fc.float32Array({
          min: -64,
          max: 64,
          noNaN: true,
          minLength: 1,
          maxLength: 200,
          size: 'max',
        }),
        (row) => {
          const { levels, zeros, scales, blocks } = quantise([row, row], [2, row.length], bits);
          const step = (Math.max(...row, 1e-30) - Math.min(...row, 0)) / (2 ** bits - 1);
          const read = (bytes, at) =>
            bits === 8 ? bytes[at] : (bytes[at >> 1] >> (4 * (at % 2))) & 15;
          const second = (all) => all.subarray(all.length / 2);
          return Array.from({ length: blocks * BLOCK[bits] }).every((_, at) => {
            const block = Math.floor(at / BLOCK[bits]);
            const weight =
              (read(second(levels), at) - read(second(zeros), block)) * second(scales)[block];
            return Math.abs(weight - (row[at] ?? 0)) <= 2 * step;
          });
        },
      ),
    ),
  );

  it.each(['int8', 'int4'])(
    '%s needs none of the original weights, and answers nearly as they do',
    async (quantize) => {
      // Sharp attention, and the large weights that keep the text valid, would magnify the rounding.
      const calm = withTensors((tensors) => {
        for (const [name, tensor] of Object.entries(tensors)) {
          if (!name.includes('_proj')) continue;
          const [height] = tensor.shape;
          tensors[name.replace('weight', 'bias')] = {
            shape: [height],
            values: tensor.values.slice(-height),
          };
          tensor.values = tensor.values.map((one) => one / 4);
        }
        tensors['lm_head.weight'].values = tensors['lm_head.weight'].values.map((one) =>
          Math.abs(one) > 1 ? 0 : 2 * one,
        );
      });
      calm.config = { attention_bias: true, mlp_bias: true };
      const [exact, rounded] = [await pack(calm), await pack(calm, { quantize })];
      expect(namesOf(rounded)).toEqual(
        namesOf(exact).filter((name) => name !== 'model.safetensors'),
      );
      const { text, logprobs } = await complete(exact, 1);
      expect(await complete(rounded, 1)).toMatchObject({
        text,
        logprobs: {
          token_logprobs: [expect.closeTo(logprobs.token_logprobs[0], quantize === 'int8' ? 1 : 0)],
        },
      });
    },
  );

  it('gives `model pull` and `measure` one hash, which the pulled folder has with no flag', async () => {
    const [author, out] = [writeTinyDecoder(scratch.folder()), scratch.folder()];
    const { hash } = await airlockJson([
      'model',
      'pull',
      author,
      '--quantize=int4',
      `--out=${out}`,
    ]);
    expect((await airlockJson(['measure', author, '--quantize=int4'])).model.hash).toBe(hash);
    expect(toHex((await readNamedModel(out, {})).hash)).toBe(hash);
    expect(await hashOf({ context: 4096 }, { quantize: 'int4' })).toBe(hash);
    await expect(readNamedModel(out, { quantize: 'int8' })).rejects.toThrow('no model.safetensors');
  });

  it("takes the author's weights from a folder that also has a graph", async () => {
    const pulled = await pullTinyDecoder(scratch.folder(), { context: 256 });
    const { hash } = await readNamedModel(pulled, { quantize: 'int8' });
    expect(toHex(hash)).toBe(await hashOf({}, { quantize: 'int8' }));
  });

  it.each([
    ['it is an encoder', () => writeFiles(scratch.folder(), authorsFiles()), {}],
    ['a graph was chosen', () => writeTinyDecoder(scratch.folder()), { graph: 'model.onnx' }],
    ['is a file', () => scratch.file('model.onnx', ''), {}],
    [
      'has the value NaN',
      () =>
        writeTinyDecoder(
          scratch.folder(),
          withTensors((tensors) => tensors['lm_head.weight'].values.fill(Number.NaN, 99)),
        ),
      {},
    ],
  ])('is refused where %s', (cause, path, flags) =>
    expect(readNamedModel(path(), { ...flags, quantize: 'int8' })).rejects.toThrow(cause),
  );
});

describe('an export on the hub', () => {
  async function publish(layout) {
    const pulled = await pullTinyDecoder(scratch.folder(), { context: 256 });
    const read = (name) => readFileSync(join(pulled, name));
    const hub = await startHub(layout(read));
    vi.stubEnv('HF_ENDPOINT', hub.url).stubEnv('HF_HUB_CACHE', scratch.folder());
    onTestFinished(() => {
      vi.unstubAllEnvs();
      hub.close();
    });
  }
  const SETTINGS = [
    'config.json',
    'generation_config.json',
    'tokenizer.json',
    'tokenizer_config.json',
  ];
  const DATA = ['model.onnx_data', 'model.safetensors'];
  const under = (folder, names, read) =>
    Object.fromEntries(names.map((name) => [folder + name, read(name)]));
  const expectServed = async (flags) =>
    expect(await complete(await readNamedModel('hf:org/tiny', flags), 8)).toEqual(
      await complete(await pack({}), 8),
    );

  it("is served by the merged one of Optimum's three older graphs", async () => {
    await publish((read) => ({
      ...under('', SETTINGS, read),
      ...under('onnx/', DATA, read),
      'onnx/decoder_model.onnx': 'not this',
      'onnx/decoder_with_past_model.onnx': 'nor this',
      'onnx/decoder_model_merged.onnx': read('model.onnx'),
    }));
    await expectServed({});
  });

  it("has its settings beside the graph, in onnxruntime-genai's layout", async () => {
    await publish((read) => ({
      'config.json': {},
      ...under('cpu/fp32/', [...SETTINGS, ...DATA, 'model.onnx'], read),
      'cpu/fp32/genai_config.json': { model: {} },
    }));
    await expect(readNamedModel('hf:org/tiny', {})).rejects.toThrow(
      '--graph picks one of cpu/fp32/model.onnx',
    );
    await expectServed({ graph: 'cpu/fp32/model.onnx' });
  });
});

it.each([
  ['exp', exp, -35, 35, true],
  ['log', log, 1e-12, 1e15, false],
  ['sin', sin, -(2 ** 24), 2 ** 24, false],
  ['cos', cos, -(2 ** 24), 2 ** 24, false],
])('computes %s more exactly than a 32-bit float holds it', (name, ours, min, max, relative) => {
  for (let share = 1; share > 1e-9; share *= 0.99)
    for (const x of [min + share * (max - min), Math.max(min, share)]) {
      const error = Math.abs(ours(x) - Math[name](x));
      expect(relative ? error / Math[name](x) : error).toBeLessThan(1e-8);
    }
});
