import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { serializeTrust } from '../../verifier/trust.js';
import { airlock, airlockJson } from '../support/cli.js';
import { ROOT } from '../support/data.js';
import { echoModel, meanOf, rowsOf, unit, writeEncoder, writeReranker } from '../support/models.js';
import { useScratch } from '../support/scratch.js';
import { testStack } from '../support/stack.js';

const scratch = useScratch();

async function withModel(model, use) {
  const stack = await testStack(scratch.folder(), { enclave: { model } });
  const trust = scratch.file('trust.json', serializeTrust(stack.trust));
  await use(['infer', stack.url, '--trust', trust]).finally(stack.close);
}

it('takes a request in UTF-16 or with binary tensors, and prints 64-bit integers exactly', () =>
  withModel(scratch.file('echo.onnx', echoModel(['INT64'])), async (infer) => {
    const request = (data) =>
      `{"inputs":[{"name":"INT64","datatype":"INT64","shape":[1],${data}}]}`;
    const text = Buffer.from(`\ufeff${request('"data":[-9223372036854775807]')}\r\n`, 'utf16le');
    const binary = Buffer.from(
      `${request('"parameters":{"binary_data_size":8}')}\x01\0\0\0\0\0\0\x80`,
      'latin1',
    );
    const [json, plain] = await Promise.all([
      airlock([...infer, '--input', '-', '--json'], { input: text }),
      airlock([...infer, '--input', scratch.file('request.bin', binary)]),
    ]);
    expect(json.stdout).toMatch(/"data": \[\s+-9223372036854775807\s+\]/);
    expect(plain.stdout).toContain('INT64_out: -9223372036854775807\nVerified (SIMULATED)\n');
  }));

it('embeds a text or a request where the model is an encoder', () =>
  withModel(writeEncoder(scratch.folder()), async (infer) => {
    const data = unit(meanOf(rowsOf('[CLS] cat [SEP]'))).map((value) => expect.closeTo(value, 6));
    const answers = await Promise.all([
      airlockJson([...infer, '--text', 'cat']),
      airlockJson([...infer, '--input', '-'], {
        input: '{"model":"tiny-encoder","input":["cat"]}',
      }),
    ]);
    for (const answer of answers)
      expect(answer).toMatchObject({ ok: true, outputs: [{ shape: [1, 4], data }] });
  }));

it('sends every field of a request under /v1', () =>
  withModel(writeReranker(scratch.folder()), async (infer) => {
    const ask = (request) =>
      airlockJson([...infer, '--input', '-'], { input: JSON.stringify(request) });
    const [ranked, refused] = await Promise.all([
      ask({ query: 'the', documents: ['cat', 'mat', 'sat'], top_n: 2, raw_scores: true }),
      ask({ input: 'cat', truncate_prompt_tokens: 4 }),
    ]);
    expect(ranked).toMatchObject({ ok: true, outputs: [{ data: [1, 2] }, { data: [1, -1] }] });
    expect(refused).toMatchObject({
      status: 2,
      message: expect.stringContaining('truncate_prompt_tokens'),
    });
  }));

it('gives examples in its help, and its version', async () => {
  const [help, version] = await Promise.all([airlock(['--help']), airlock(['--version'])]);
  expect(help).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('Examples:\n  airlock demo'),
  });
  expect(version.stdout.trim()).toBe(JSON.parse(readFileSync(join(ROOT, 'package.json'))).version);
});
