// `npm run test:models` compares these graphs with transformers.
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { readNamedModel } from '../../cli/io/model.js';
import { loadModel } from '../../enclave/model/load.js';
import { toHex } from '../../protocol/bytes.js';
import { authorsFiles, bodyOf, encoderGraph, writeFiles } from '../support/models.js';
import { useScratch } from '../support/scratch.js';

const scratch = useScratch();
/** From sentence-transformers 5.7, for the three texts below. */
const VECTORS = [
  [-0.68382, -0.252331, 0.26381, -0.631762],
  [-0.642125, -0.262386, 0.336336, -0.636952],
  [-0.697841, -0.251292, 0.23667, -0.627581],
];
const pack = (files) => readNamedModel(writeFiles(join(scratch.folder(), "it's mine"), files), {});

it("writes the same bytes in every release, over the author's unchanged weights", async () => {
  const { id, hash, contents } = await pack(authorsFiles());
  const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
  expect(id).toBe("it's mine");
  expect(sha256(contents.files.get('model.safetensors'))).toBe(
    sha256(authorsFiles()['model.safetensors']),
  );
  // Users pin model hashes. If this fails, the change to the packager must be undone.
  expect(toHex(hash)).toBe('30c6f573882223d8ad9e4356d7288c364be06e6bd3e66362d8b7dba97ded47de');
});

it("gives sentence-transformers' vectors, whatever else is in the request", async () => {
  const model = await loadModel((await pack(authorsFiles())).contents);
  const body = bodyOf({ input: ['The cats sat on the mat', 'cat', 'query [MASK] é'] });
  const { response } = await model
    .run({ body, name: 'm', path: '/v1/embeddings' })
    .finally(model.close);
  expect(model.plan.task.text.batches).toBe('packed');
  expect(JSON.parse(Buffer.from(response)).data.map(({ embedding }) => embedding)).toEqual(
    VECTORS.map((vector) => vector.map((value) => expect.closeTo(value, 5))),
  );
});

it('leaves a folder that has a graph to that graph', async () => {
  const { contents } = await pack({ ...authorsFiles(), 'onnx/model.onnx': encoderGraph() });
  expect([contents.graph, contents.files.has('model.safetensors')]).toEqual([
    'onnx/model.onnx',
    false,
  ]);
});

it.each([
  ['"mpnet"', authorsFiles({ model_type: 'mpnet' })],
  ['position_embedding_type', authorsFiles({ position_embedding_type: 'alibi' })],
  ['is_decoder', authorsFiles({ is_decoder: true })],
  ['add_cross_attention', authorsFiles({ add_cross_attention: true })],
  ['pruned_heads', authorsFiles({ pruned_heads: { 0: [1] } })],
  ['auto_map', authorsFiles({ auto_map: { AutoModel: 'mine.Bert' } })],
  ['quantization_config', authorsFiles({ quantization_config: { bits: 4 } })],
  ['"mish"', authorsFiles({ hidden_act: 'mish' })],
  ['do not divide', authorsFiles({ num_attention_heads: 3 })],
  [
    'BertForQuestionAnswering',
    { ...authorsFiles({ architectures: ['BertForQuestionAnswering'] }), 'modules.json': undefined },
  ],
  ['adapter_config.json', { ...authorsFiles(), 'adapter_config.json': {} }],
  [
    'no model.safetensors',
    { ...authorsFiles(), 'model.safetensors': undefined, 'pytorch_model.bin': 'PK' },
  ],
  ['no tokenizer.json', { ...authorsFiles(), 'vocab.txt': undefined }],
])('names %s, and gives the export command', async (cause, files) => {
  const { code, message } = await pack(files).catch((error) => error);
  expect([code, message]).toEqual(['MODEL_INVALID', expect.stringContaining(cause)]);
  expect(message).toMatch(/optimum-cli export onnx --model '.*\/it'\\''s mine' /);
});

it.each([
  ['no encoder.layer.0.output.dense.bias', authorsFiles({}, 'encoder.layer.0.output.dense.bias')],
  [
    'no pooler.dense.weight',
    {
      ...authorsFiles({ architectures: ['BertForSequenceClassification'] }),
      'modules.json': undefined,
    },
  ],
  ['the config asks for [8,4]', authorsFiles({ intermediate_size: 8 })],
  [
    'cut short',
    { ...authorsFiles(), 'model.safetensors': authorsFiles()['model.safetensors'].subarray(0, -1) },
  ],
  [
    'git lfs pull',
    { ...authorsFiles(), 'model.safetensors': 'version https://git-lfs.github.com/spec/v1\n' },
  ],
  ['lacks the sep_token', { ...authorsFiles(), 'vocab.txt': '[CLS]\n[UNK]\n' }],
])("names the fault in an author's files: %s", (cause, files) =>
  expect(pack(files)).rejects.toThrow(cause),
);
