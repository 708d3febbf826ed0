import { once } from 'node:events';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import OpenAI from 'openai';
import { afterAll, beforeAll, expect, it, vi } from 'vitest';
import { verifyBundle } from '../../../client/index.js';
import { startProxy } from '../../../client/proxy/server.js';
import { MAX_REQUEST_BYTES } from '../../../protocol/http.js';
import { encoderGraph, meanOf, rowsOf, unit, writeEncoder } from '../../support/models.js';
import { useScratch } from '../../support/scratch.js';
import { testEnclave, testStack } from '../../support/stack.js';

const scratch = useScratch();
const model = 'tiny-encoder';
const upstream = [];
let folder;
let stack;
let proxy;
let bundles;
let openai;

beforeAll(async () => {
  folder = writeEncoder(scratch.folder(), { 'onnx/model.onnx': encoderGraph({ mixing: true }) });
  stack = await testStack(scratch.folder(), { enclave: { model: folder } });
  bundles = join(scratch.folder(), 'proofs');
  const watch = async (url, init) => {
    const response = await fetch(url, init);
    const reply = Buffer.from(await response.clone().arrayBuffer());
    upstream.push(
      `${init.method} ${url} ${[...init.headers]} ${Buffer.from(init.body ?? '')} ${reply}`,
    );
    return response;
  };
  proxy = await startProxy({ url: stack.url, trust: stack.trust, port: 0, bundles, fetch: watch });
  openai = new OpenAI({ baseURL: `${proxy.url}/v1`, apiKey: 'a-secret-key', maxRetries: 0 });
});
afterAll(async () => {
  await proxy.close();
  await stack.close();
});

/** What the mixing graph, mean pooling and normalising give, worked out here. */
function expected(tokens) {
  const rows = rowsOf(`[CLS] ${tokens} [SEP]`);
  const context = meanOf(rows);
  const states = rows.map((row) => row.map((value, at) => Math.tanh(value + context[at])));
  return unit(meanOf(states)).map((value) => expect.closeTo(value, 5));
}

/** `fetch` would not let a test choose these headers. */
async function raw(path, headers, method = 'GET') {
  const [response] = await once(request(proxy.url, { path, method, headers }).end(), 'response');
  return { status: response.statusCode, body: await text(response) };
}

it.each([undefined, 'float'])(
  'gives the openai package its embeddings (format: %s)',
  async (encoding_format) => {
    const input = ['cat', 'the cats sat on the mat'];
    const batch = await openai.embeddings.create({ model, input, encoding_format });
    expect(batch).toMatchObject({
      object: 'list',
      model,
      usage: { prompt_tokens: 12, total_tokens: 12 },
      data: [
        { object: 'embedding', index: 0, embedding: expected('cat') },
        { object: 'embedding', index: 1, embedding: expected('the cat ##s sat on the mat') },
      ],
    });
    const alone = await openai.embeddings.create({ model, input: 'cat', encoding_format });
    expect(alone.data[0].embedding).toEqual(batch.data[0].embedding);
  },
);

it('serves the openai package through the fetch of a client, and in plaintext', async () => {
  for (const fetcher of [stack.client.fetch, fetch]) {
    const direct = new OpenAI({ baseURL: `${stack.url}/v1`, apiKey: 'none', fetch: fetcher });
    expect((await direct.embeddings.create({ model, input: 'mat' })).data[0].embedding).toEqual(
      expected('mat'),
    );
    expect((await direct.models.list()).data.map(({ id }) => id)).toEqual([model]);
  }
});

it("lists models, and gives errors in OpenAI's shape", async () => {
  expect((await openai.models.list()).data).toEqual([await openai.models.retrieve(model)]);
  await expect(openai.embeddings.create({ model: 'other', input: 'cat' })).rejects.toBeInstanceOf(
    OpenAI.NotFoundError,
  );
  await expect(openai.embeddings.create({ model, input: [] })).rejects.toMatchObject({
    status: 400,
    type: 'invalid_request_error',
    code: 'BAD_REQUEST',
    message: expect.stringContaining('at least one text'),
  });
});

it("shows the relay no text, no error that quotes it, and none of the caller's headers", async () => {
  await openai.embeddings.create({ model, input: 'a-secret-text' });
  const quoting = openai.embeddings.create({
    model,
    input: 'cat',
    encoding_format: 'a-secret-word',
  });
  await expect(quoting).rejects.toThrow('a-secret-word');
  expect(upstream.join()).toContain('POST');
  expect(upstream.join()).not.toContain('a-secret');
});

it('saves a private bundle that verifies, before it answers', async () => {
  const before = readdirSync(bundles);
  const { response } = await openai.embeddings.create({ model, input: 'cat' }).withResponse();
  const added = readdirSync(bundles).filter((name) => !before.includes(name));
  expect(added).toHaveLength(1);
  const path = join(bundles, added[0]);
  expect(statSync(path).mode & 0o777).toBe(0o600);
  expect((await verifyBundle(readFileSync(path), stack.trust)).ok).toBe(true);
  expect(response.headers.get('Airlock-Verified')).toBe('SIMULATED');
});

it.each([
  ['/v2', 200, { extensions: ['binary_tensor_data'] }],
  ['/v2/health/live', 200, { live: true }],
  ['/v2/health/ready', 200, { ready: true }],
  [
    `/v2/models/${model}`,
    200,
    { name: model, outputs: [{ datatype: 'FP32', shape: [-1, -1, 4] }] },
  ],
  [`/v2/models/${model}/ready`, 200, { name: model, ready: true }],
  [`/v2/models/${model}/versions/0/ready`, 404, { code: 'NOT_FOUND' }],
  ['/v2/models/other', 404, { code: 'NOT_FOUND' }],
  ['/v2/models/%ff', 400, { code: 'BAD_REQUEST' }],
  [`/v2/models/${model}/infer`, 405, { code: 'METHOD_NOT_ALLOWED' }],
  ['/v1/images/generations', 404, { error: { type: 'invalid_request_error' } }],
])('answers GET %s as the relay does', async (path, status, body) => {
  for (const base of [proxy.url, stack.url]) {
    const response = await fetch(base + path);
    expect([response.status, await response.json()], base).toMatchObject([status, body]);
  }
});

it('refuses a foreign Host or Origin before it asks the relay anything', async () => {
  const { host, port } = new URL(proxy.url);
  const asked = upstream.length;
  for (const headers of [
    { Host: `other.example:${port}` },
    { Host: `localhost.other.example:${port}` },
    { Origin: 'https://other.example' },
    { Origin: 'null' },
    { Origin: 'http://127.0.0.1:1' },
    { 'Sec-Fetch-Site': 'cross-site' },
  ]) {
    expect((await raw('/v1/models', headers)).status, JSON.stringify(headers)).toBe(403);
  }
  expect((await raw(`${stack.url}/v2`)).status).toBe(400);
  expect((await raw('/v2', {}, 'TRACE')).status).toBe(405);
  expect(upstream).toHaveLength(asked);
  for (const headers of [{ Host: `localhost:${port}` }, { Origin: `http://${host}` }]) {
    expect((await raw('/v1/models', headers)).status).toBe(200);
  }
});

it.each([
  [413, 'is over', { body: Buffer.alloc(MAX_REQUEST_BYTES + 1) }],
  [400, 'the body is empty', {}],
  [400, 'must be a JSON object', { body: '[]' }],
  [400, 'Content-Encoding', { body: '{}', headers: { 'Content-Encoding': 'gzip' } }],
  [
    400,
    'do not add up',
    { body: '{"inputs":[]}', headers: { 'Inference-Header-Content-Length': '5' } },
  ],
  [
    400,
    'must start with JSON',
    { body: 'raw', headers: { 'Inference-Header-Content-Length': '0' } },
  ],
])('answers %i to a body whose fault is: %s', async (status, cause, init) => {
  const response = await fetch(`${proxy.url}/v2/models/${model}/infer`, {
    method: 'POST',
    ...init,
  });
  expect([response.status, (await response.json()).error]).toEqual([
    status,
    expect.stringContaining(cause),
  ]);
});

it('sends nothing to an enclave that the trust file does not accept', async () => {
  const methods = [];
  const events = [];
  const wary = await startProxy({
    url: stack.url,
    trust: { ...stack.trust, models: [new Uint8Array(32).fill(1)] },
    port: 0,
    events: (_, fields) => events.push(fields),
    fetch: (url, init) => methods.push(init.method) && fetch(url, init),
  });
  const { status } = await fetch(`${wary.url}/v1/embeddings`, {
    method: 'POST',
    body: '{"input":"cat"}',
  });
  const ready = await fetch(`${wary.url}/v2/health/ready`);
  await wary.close();
  expect([status, ready.status, methods.includes('POST')]).toEqual([502, 502, false]);
  expect(events[0]).toEqual({ status: 502, code: 'MODEL_HASH_MISMATCH' });
});

it('attests again when the enclave restarts', async () => {
  const { address, hardware } = stack.enclave;
  await openai.embeddings.create({ model, input: 'cat' });
  await stack.enclave.close();
  const restarted = await testEnclave({ model: folder, hardware, listen: address });
  try {
    const key = async () =>
      Buffer.from(await (await fetch(`${stack.url}/.well-known/hpke-keys`)).arrayBuffer());
    await vi.waitUntil(
      async () => (await key()).includes(restarted.identity.encryption_key),
      60_000,
    );
    expect((await openai.embeddings.create({ model, input: 'cat' })).data[0].embedding).toEqual(
      expected('cat'),
    );
  } finally {
    await restarted.close();
  }
});
