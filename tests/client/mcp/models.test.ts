import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { createClient } from '../../../client/index.js';
import { serveModels } from '../../../client/mcp/model-server.js';
import { parseExactJson, stringifyExactJson } from '../../../protocol/exact-json.js';
import { newSigner } from '../../support/acta.js';
import { echoModel, SIZE, writeEncoder, writeReranker, writeTagger } from '../../support/models.js';
import { useScratch } from '../../support/scratch.js';
import { testEnclave, testHardware, testRelay } from '../../support/stack.js';

const scratch = useScratch();
const inputs = [{ name: 'FLOAT', datatype: 'FP32', shape: [1], data: [0.5] }];
const ECHO = { id: 1, method: 'tools/call', params: { name: 'echo_v1', arguments: { inputs } } };
let enclaves;
let relay;

beforeAll(async () => {
  const hardware = testHardware();
  const models = [
    scratch.file('echo.v1.onnx', echoModel(['FLOAT'])),
    writeEncoder(scratch.folder()),
    scratch.file('wide.onnx', echoModel(['INT64', 'FLOAT'])),
    writeReranker(scratch.folder()),
    writeTagger(scratch.folder(), ['O', 'B-PET'], (word) => (word === 'cat' ? 'B-PET' : 'O')),
  ];
  enclaves = await Promise.all(models.map((model) => testEnclave({ hardware, model })));
  relay = await testRelay(scratch.folder(), enclaves[0], {
    enclaves: enclaves.map(({ address }) => address),
    trust: { ...enclaves[0].trust, models: enclaves.flatMap(({ trust }) => trust.models) },
  });
  await relay.firstAttempt;
});

afterAll(async () => {
  await relay.close();
  await Promise.all(enclaves.map((enclave) => enclave.close(0)));
});

async function exchange(messages, trust = relay.clientTrust) {
  const lines = messages.map((message) => stringifyExactJson({ jsonrpc: '2.0', ...message }));
  const output = new PassThrough();
  const client = createClient({ url: relay.url, trust });
  await serveModels({ input: Readable.from([Buffer.from(lines.join('\n'))]), output }, { client });
  const answers = (await text(output.end())).split('\n').filter(Boolean);
  return answers.map((line) => parseExactJson(line)).sort((a, b) => a.id - b.id);
}

it('offers tensors to a plain model and a text to an encoder', async () => {
  const embed = { ...ECHO, id: 2, params: { name: 'tiny-encoder', arguments: { text: 'a' } } };
  const [echoed, embedded] = (await exchange([ECHO, embed])).map((m) => m.result.structuredContent);
  expect(echoed).toMatchObject({
    answer: { outputs: [{ data: [0.5] }] },
    verification: { ok: true },
  });
  expect(embedded.answer.embeddings[0]).toHaveLength(SIZE);
});

it('carries 64-bit integers and infinities exactly, in both directions', async () => {
  const wide = [
    { name: 'INT64', datatype: 'INT64', shape: [2], data: [1, 2n ** 53n + 1n] },
    { name: 'FLOAT', datatype: 'FP32', shape: [2], data: [0.5, '-Infinity'] },
  ];
  const params = { name: 'wide', arguments: { inputs: wide } };
  const [{ result }] = await exchange([{ ...ECHO, params }]);
  expect(result.structuredContent).toMatchObject({
    answer: { outputs: wide.map(({ data }) => ({ data })) },
  });
  expect(parseExactJson(result.content[0].text)).toEqual(result.structuredContent);
});

it('gives no answer whose proof fails', async () => {
  const [{ result }] = await exchange([ECHO], { ...relay.clientTrust, actaKeys: [newSigner()] });
  expect(result.isError).toBe(true);
  expect(result.structuredContent).toEqual({
    verification: { ok: false, code: 'ACTA_KEY_UNKNOWN', message: expect.any(String) },
  });
});

it('answers no cancelled call, and names a method that it lacks', async () => {
  const cancel = { method: 'notifications/cancelled', params: { requestId: 1 } };
  const answers = await exchange([ECHO, cancel, { id: 2, method: 'resources/list' }]);
  expect(answers).toMatchObject([{ id: 2, error: { code: -32601 } }]);
});

it('offers ranking for a reranker, and entities for a tagger', async () => {
  const call = (id, name, input) => ({ ...ECHO, id, params: { name, arguments: input } });
  const answers = await exchange([
    call(1, 'tiny-reranker_rerank', { query: 'the', documents: ['cat', 'mat'] }),
    call(2, 'tiny-tagger', { text: 'the cat' }),
  ]);
  expect(answers.map(({ result }) => result.structuredContent.answer)).toMatchObject([
    { results: [{ index: 1 }, { index: 0 }] },
    { entities: [{ entity_group: 'PET', word: 'cat', start: 4, end: 7 }] },
  ]);
});
