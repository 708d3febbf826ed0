// What callers and the host see of a model: errors that name their cure, readiness, and lengths.
import { gzipSync } from 'node:zlib';
import { afterAll, describe, expect, it } from 'vitest';
import { verifyBundle } from '../../../client/index.js';
import { startProxy } from '../../../client/proxy/server.js';
import { SPARE_WORKERS } from '../../../enclave/model/workers/pool.js';
import { modelNamedIn } from '../../../host/routes/named-model.js';
import { toHex, utf8 } from '../../../protocol/bytes.js';
import { sealRequest } from '../../../protocol/ehbp/request.js';
import {
  costly,
  costlyModel,
  FOR_EVER,
  writeEncoder,
  writeReranker,
} from '../../support/models.js';
import { writePolicy } from '../../support/policy.js';
import { post, until, useClosing } from '../../support/relay.js';
import { useScratch } from '../../support/scratch.js';
import { testEnclave, testRelay, testStack } from '../../support/stack.js';
import { tapLink } from '../../support/tap.js';

const scratch = useScratch();
const keep = useClosing();
const stack = await testStack(scratch.folder(), {
  enclave: { model: writeEncoder(scratch.folder()) },
});
const proxy = await startProxy({ url: stack.url, trust: stack.trust, port: 0 });
afterAll(() => proxy.close().then(stack.close));

const outcome = async (pending) => {
  const response = await pending;
  return [response.status, (await response.json()).error];
};
const openAi = (cause) =>
  expect.objectContaining({
    message: expect.stringContaining(cause),
    type: 'invalid_request_error',
  });

describe.each([
  ['the relay', stack.url],
  ['the proxy', proxy.url],
])('%s', (_, url) => {
  it.each(['/embeddings', '/v1/v1/embeddings'])('names the right base URL at %s', async (path) => {
    expect(await outcome(post(url, '{"input":"cat"}', path))).toEqual([
      404,
      openAi('with /v1 after it'),
    ]);
  });

  it("points from Triton's config to the metadata", async () => {
    const path = '/v2/models/tiny-encoder';
    expect(await outcome(fetch(`${url}${path}/config`))).toEqual([
      404,
      expect.stringContaining(`GET ${path} gives`),
    ]);
  });

  it.each([{ 'Content-Encoding': 'gzip' }, {}])(
    'names the compression of a body with %j',
    async (headers) => {
      const body = gzipSync('{"input":"cat"}');
      expect(await outcome(post(url, body, '/v1/embeddings', headers))).toEqual([
        400,
        openAi('gzip'),
      ]);
      expect(await outcome(post(url, body, '/v2/models/tiny-encoder/infer', headers))).toEqual([
        400,
        expect.stringContaining('gzip'),
      ]);
    },
  );
});

it.each(['/v1/embeddings', '/v1/rerank', '/v2/models/tiny-encoder/infer'])(
  'gives the host errors of one length at %s',
  async (path) => {
    const bodies = [
      '{',
      '{"input":[[1]]}',
      '{"inputs":[]}',
      '{"query":"a","documents":[]}',
      `{"model":"${'\\u0001'.repeat(128)}","input":"a"}`,
      JSON.stringify({ inputs: [{ name: '\u0001'.repeat(1000), datatype: 'BOOL', shape: [] }] }),
    ];
    const lengths = new Set();
    for (const text of bodies) {
      const { body, secret } = await sealRequest(stack.enclave.identity.encryption_key, utf8(text));
      const response = await post(stack.url, body, path, {
        'Ehbp-Encapsulated-Key': toHex(secret.encapsulatedKey),
      });
      expect([response.ok, response.headers.has('Ehbp-Response-Nonce')]).toEqual([false, true]);
      lengths.add((await response.arrayBuffer()).byteLength);
      expect((await (await post(stack.url, text, path)).json()).code).toMatch(
        /^(?:BAD_REQUEST|NOT_FOUND)$/,
      );
    }
    expect(lengths.size).toBe(1);
  },
);

it('proves a ranking, under the policy for inferences', async () => {
  const policy = writePolicy(
    scratch.folder(),
    'permit (principal, action, resource); forbid (principal, action == Action::"infer", resource) unless { context.encrypted };',
  );
  const { client, trust, url } = await keep(
    testStack(scratch.folder(), {
      enclave: { model: writeReranker(scratch.folder()) },
      relay: { policy },
    }),
  );
  const { results, bundle } = await client.rerank('the', ['cat', 'mat', 'sat'], { topN: 2 });
  expect(results.map(({ index }) => index)).toEqual([1, 2]);
  expect((await verifyBundle(bundle, trust)).ok).toBe(true);
  expect((await post(url, '{"query":"the","documents":["cat"]}', '/v1/rerank')).ok).toBe(false);
});

describe('readiness', () => {
  const statuses = (url, name) =>
    Promise.all(
      ['/v2/health/live', '/v2/health/ready', `/v2/models/${name}/ready`].map(
        async (path) => (await fetch(url + path)).status,
      ),
    );
  const becomes = (url, name, wanted) =>
    until(async () => String(await statuses(url, name)) === String(wanted));

  it('fails while every thread is held, and returns when they are stopped', async () => {
    const model = scratch.file('costly.onnx', costlyModel());
    const { url } = await keep(testStack(scratch.folder(), { enclave: { model, runSeconds: 8 } }));
    const loops = Array.from({ length: 1 + SPARE_WORKERS }, () =>
      outcome(post(url, JSON.stringify(costly(1, FOR_EVER)), '/v2/models/costly/infer')),
    );
    await becomes(url, 'costly', [200, 503, 503]);
    for (const loop of loops)
      expect(await loop).toEqual([503, expect.stringContaining('--run-seconds')]);
    await becomes(url, 'costly', [200, 200, 200]);
  });

  it('fails for an enclave that is connected and does not answer', async () => {
    const enclave = await keep(testEnclave());
    const tap = await tapLink(enclave.address);
    await keep(tap);
    const relay = await keep(testRelay(scratch.folder(), enclave, { enclaves: [tap.address] }));
    await becomes(relay.url, 'spam-classifier', [200, 200, 200]);
    tap.muted = true;
    expect(await statuses(relay.url, 'spam-classifier')).toEqual([200, 503, 503]);
    tap.cut();
  });
});

it.each([
  [
    '{"input":["\\"model\\":\\"no"],"x":{"model":"no"}, "user":"model", "model" : "a\\u0062"}',
    'ab',
  ],
  ['{"input":{"model":"no"}}', undefined],
  ['{"model":7}', undefined],
  ['{"model":"\\x"}', undefined],
  ['{"input":"', undefined],
])('finds the model in %s without parsing the rest', (body, model) => {
  expect(modelNamedIn(utf8(body))).toBe(model);
});
