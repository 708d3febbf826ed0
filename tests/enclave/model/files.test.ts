import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { readModel } from '../../../enclave/model/files.js';
import { toHex } from '../../../protocol/bytes.js';
import { encodeModel, node, value } from '../../../scripts/onnx.js';
import { echoModel, serveModel, writeEncoder, writeFiles } from '../../support/models.js';
import { useScratch } from '../../support/scratch.js';

const scratch = useScratch();
const sha256 = (data) => createHash('sha256').update(data).digest('hex');
const ECHO = echoModel(['FLOAT']);
const NAMES = [
  '1_Pooling/config.json',
  'config.json',
  'modules.json',
  'onnx/model.onnx',
  'tokenizer.json',
];

it('hashes one file as sha256sum does, and names it after its stem', async () => {
  const { id, hash, scheme } = await readModel(scratch.file('net.v2.onnx', ECHO));
  expect([id, toHex(hash), scheme]).toEqual(['net.v2', sha256(ECHO), 'sha256-single']);
});

it('hashes the files of an export that it loads, and no others', async () => {
  const folder = writeEncoder(scratch.folder(), {
    'README.md': 'notes',
    'onnx/model_q8.onnx': ECHO,
  });
  const files = NAMES.map((name) => readFileSync(join(folder, name)));
  const manifest = NAMES.map((name, at) => `${sha256(files[at])}  ${name}\n`).join('');
  const { id, hash, scheme, contents } = await readModel(`${folder}/`);
  expect([id, toHex(hash), scheme]).toEqual(['tiny-encoder', sha256(manifest), 'sha256-manifest']);
  expect([...contents.files.keys()].sort()).toEqual(NAMES);

  const joined = await readModel(folder, 'sha256-concat');
  expect([toHex(joined.hash), joined.scheme]).toEqual([
    sha256(Buffer.concat(files)),
    'sha256-concat',
  ]);
  await expect(readModel(folder, 'sha256-single')).rejects.toThrow('the model has 5');
});

it("takes a folder's only graph, and does not guess between two", async () => {
  const folder = writeFiles(scratch.folder(), { 'onnx/a.onnx': ECHO });
  expect((await readModel(folder)).contents.graph).toBe('onnx/a.onnx');
  await expect(readModel(writeFiles(folder, { 'b.onnx': ECHO }))).rejects.toThrow(
    'b.onnx, onnx/a.onnx',
  );
  await expect(readModel(scratch.folder())).rejects.toThrow('has no model.onnx');
});

const unknownOperator = encodeModel({
  name: 'g',
  input: [value('x', 'FLOAT', [1])],
  output: [value('y', 'FLOAT', [1])],
  node: [node('Frobnicate', ['x'], 'y')],
});

it.each([
  ['an empty file', '', 'it is empty'],
  ['a file cut short', ECHO.subarray(0, 30), 'cut short'],
  ['a web page', '<html>Not found</html>', 'not a valid ONNX file'],
  [
    'a Git LFS pointer',
    'version https://git-lfs.github.com/spec/v1\noid sha256:00\n',
    'git lfs pull',
  ],
  ['an unknown operator', unknownOperator, 'Frobnicate'],
  ['a type that the binding lacks', echoModel(['BFLOAT16']), 'data type'],
])('names the fault in %s', async (_, content, cause) => {
  await expect(serveModel(scratch.file('m.onnx', content))).rejects.toMatchObject({
    code: 'MODEL_INVALID',
    message: expect.stringContaining(cause),
  });
});
