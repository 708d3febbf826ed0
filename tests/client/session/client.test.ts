import { createHash } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { createClient, verifyBundle } from '../../../client/index.js';
import { base64url, toHex } from '../../../protocol/bytes.js';
import { HEADERS } from '../../../protocol/http.js';
import { serializeTrust } from '../../../verifier/trust.js';
import { rejectionOf } from '../../support/errors.js';
import { echoModel, meanOf, rowsOf, unit, writeEncoder } from '../../support/models.js';
import { useScratch } from '../../support/scratch.js';
import { testEnclave, testHardware, testRelay } from '../../support/stack.js';

const scratch = useScratch();
const SPAM = 'Click here to claim your free cash prize';
let enclaves;
let relay;

// Three models behind one relay, none of which takes plaintext.
beforeAll(async () => {
  const hardware = testHardware();
  const models = [
    undefined,
    writeEncoder(scratch.folder()),
    scratch.file('an echo.onnx', echoModel(['INT64', 'FLOAT'])),
  ];
  enclaves = await Promise.all(
    models.map((model) => testEnclave({ model, hardware, plaintext: false })),
  );
  relay = await testRelay(scratch.folder(), enclaves[0], {
    enclaves: enclaves.map(({ address }) => address),
    trust: { ...enclaves[0].trust, models: enclaves.map(({ identity }) => identity.model_hash) },
  });
  await relay.firstAttempt;
  // Without the directory, every POST is a request to an enclave. It has its own tests.
  relay.clientTrust.directory = undefined;
});
afterAll(async () => {
  await relay.close();
  await Promise.all(enclaves.map((enclave) => enclave.close(0)));
});

const client = (options) =>
  createClient({ url: relay.url, trust: relay.clientTrust, model: 'spam-classifier', ...options });

/** A `fetch` that notes each request in `seen`. */
const watching = (seen) => (url, init) => {
  seen.push({ url, ...init });
  return fetch(url, init);
};

describe('an honest relay', () => {
  it('classifies, from the text of a trust file, with a proof that verifies offline', async () => {
    const { label, score, probabilities, bundle } = await client({
      trust: serializeTrust(relay.clientTrust),
    }).classify(SPAM);
    expect([label, score]).toEqual(['spam', probabilities[1]]);
    expect((await verifyBundle(bundle, relay.clientTrust)).ok).toBe(true);
  });

  it('embeds', async () => {
    const { embeddings, tokens } = await client().embed(['cat', 'the mat'], {
      model: 'tiny-encoder',
    });
    expect(tokens).toBe(7);
    expect(embeddings[1]).toEqual(
      unit(meanOf(rowsOf('[CLS] the mat [SEP]'))).map((x) => expect.closeTo(x, 6)),
    );
  });

  it.each([false, true])('keeps 64-bit integers exact (binary: %s)', async (binary) => {
    const integers = [1n - 2n ** 63n, 5n];
    const inputs = [
      {
        name: 'INT64',
        datatype: 'INT64',
        shape: [2],
        data: binary ? BigInt64Array.from(integers) : integers,
      },
      {
        name: 'FLOAT',
        datatype: 'FP32',
        shape: [2],
        data: binary
          ? Float32Array.of(9, 0.5, Number.NaN).subarray(1)
          : Float64Array.of(0.5, Number.NaN),
      },
    ];
    const { outputs, bundle } = await client().infer(
      { inputs, parameters: { binary_data_output: binary } },
      { model: 'an echo' },
    );
    expect(outputs.map(({ data }) => data)).toEqual([
      [integers[0], 5],
      [0.5, Number.NaN],
    ]);
    expect(Buffer.from(bundle.request).includes('binary_data_size')).toBe(binary);
  });

  it('names the model and the enclave, adds the headers of its caller, and sends no plaintext', async () => {
    const seen = [];
    const headers = async ({ method, url }) => ({
      Authorization: `${method} ${url}`,
      [HEADERS.nonce]: '00',
    });
    const { signing_key, model_version: version } = enclaves[0].identity;
    await client({ fetch: watching(seen), headers }).classify(SPAM, { version });
    expect(seen[0].url).toMatch(
      new RegExp(
        `/attestation\\?model=spam-classifier&version=${version}&rejected=&challenge=\\w{64}$`,
      ),
    );
    expect(seen[1].headers.get(HEADERS.enclave)).toBe(
      createHash('sha256').update(signing_key).digest('hex'),
    );
    expect(Buffer.from(seen[1].body).includes('prize')).toBe(false);
    for (const { method, url, headers } of seen)
      expect(headers.get('Authorization')).toBe(`${method} ${url}`);
  });

  it('salts each request afresh, even one that has salt', async () => {
    const first = (await client().classify(SPAM)).bundle.request;
    const [a, b] = await Promise.all([1, 2].map(() => client().infer(first)));
    expect(new Set([first, a.bundle.request, b.bundle.request].map(toHex)).size).toBe(3);
  });

  it('shares one appraisal, and makes a new one after an hour', async () => {
    const seen = [];
    let ahead = 0;
    const shared = client({ fetch: watching(seen), clock: () => Date.now() + ahead });
    await Promise.all([shared.classify('a'), shared.classify('b')]);
    expect(seen.filter(({ url }) => url.includes('/attestation'))).toHaveLength(1);
    ahead = 61 * 60_000;
    expect(await rejectionOf(shared.classify('c'))).toBe('EVIDENCE_STALE');
    expect(seen.filter(({ method }) => method === 'POST')).toHaveLength(2);
  });

  it('lists only the models that it trusts', async () => {
    const trust = { ...relay.clientTrust, models: [enclaves[1].identity.model_hash] };
    expect(await client({ trust }).models()).toEqual(['tiny-encoder']);
  });

  it('gives metadata, as does the relay itself without encryption', async () => {
    const metadata = await client().metadata({ model: 'an echo' });
    expect(metadata.inputs[0]).toEqual({ name: 'INT64', datatype: 'INT64', shape: [-1] });
    expect(await (await fetch(`${relay.url}/v2/models/an%20echo`)).json()).toMatchObject(metadata);
  });

  it('withholds an answer whose proof could not be kept', async () => {
    const onProof = () => Promise.reject(new Error('disk full'));
    await expect(client({ onProof }).classify(SPAM)).rejects.toThrow('disk full');
  });

  it('stops when its caller does', async () => {
    const stop = new AbortController();
    const abortOnPost = (url, init) => {
      if (init.method === 'POST') stop.abort();
      return fetch(url, init);
    };
    await expect(
      client({ fetch: abortOnPost }).classify(SPAM, { signal: stop.signal }),
    ).rejects.toMatchObject({ name: 'AbortError' });
  });

  it('works behind a path prefix, whatever origin an SDK gives its fetch', async () => {
    const seen = [];
    const strip = (url, init) => watching(seen)(url.replace('/gate', ''), init);
    const prefixed = client({ url: `${relay.url}/gate/`, fetch: strip });
    for (const base of [`${relay.url}/gate`, 'http://127.0.0.1:1']) {
      expect((await prefixed.fetch(`${base}/v2/models/tiny-encoder/ready`)).status).toBe(200);
    }
    expect(seen.filter(({ url }) => !url.startsWith(relay.url))).toEqual([]);
  });
});

describe('a lying relay', () => {
  async function capture(response) {
    const body = new Uint8Array(await response.arrayBuffer());
    return { status: response.status, headers: new Headers(response.headers), body };
  }

  /** `lie` gets the honest reply to each POST, and the request, and gives its changes to the reply. */
  const lying = (lie, options) =>
    client({
      ...options,
      async fetch(url, init) {
        if (init.method !== 'POST') return fetch(url, init);
        const reply = await capture(await fetch(url, init));
        const { body, ...rest } = { ...reply, ...(await lie(reply, url, init)) };
        return new Response(body, rest);
      },
    });

  async function replyTo(ask) {
    const replies = [];
    await ask(lying((reply) => void replies.push(reply)));
    return replies[0];
  }
  const copy = (from, to, ...names) => {
    for (const name of names) to.headers.set(name, from.headers.get(name));
  };
  const PROOF = [
    HEADERS.receipt,
    HEADERS.envelope,
    HEADERS.receiptInclusion,
    HEADERS.envelopeInclusion,
  ];
  const again = async (url, init) => capture(await fetch(url, init));

  let earlier;
  let foreign;
  beforeAll(async () => {
    earlier = await replyTo((one) => one.classify(SPAM));
    foreign = await replyTo((one) => one.embed('cat', { model: 'tiny-encoder' }));
  });

  it.each([
    ['gives an earlier answer', 'EHBP_DECRYPT_FAILED', () => earlier],
    [
      'changes a byte',
      'EHBP_DECRYPT_FAILED',
      ({ body }) => ({ body: body.with(20, body[20] ^ 1) }),
    ],
    ['cuts the body short', 'EHBP_MALFORMED', ({ body }) => ({ body: body.subarray(0, -1) })],
    ['drops the body', 'EHBP_MALFORMED', () => ({ body: '' })],
    [
      'answers in plaintext',
      'RESPONSE_MALFORMED',
      ({ headers }) => {
        headers.delete(HEADERS.responseNonce);
        return { body: '{"outputs":[]}' };
      },
    ],
    [
      'asks for another operation',
      'OPERATION_MISMATCH',
      (_, url, init) => again(url.replace('/infer', '/metadata'), init),
    ],
    [
      'provokes an error from another operation',
      'OPERATION_MISMATCH',
      (_, __, init) => again(`${relay.url}/v1/embeddings`, init),
    ],
    [
      'drops the nonce',
      'NONCE_MISSING',
      (_, url, init) => {
        init.headers.delete(HEADERS.nonce);
        return again(url, init);
      },
    ],
    ...[HEADERS.receipt, HEADERS.envelope, HEADERS.attestation].map((name) => [
      `drops ${name}`,
      'RESPONSE_MALFORMED',
      ({ headers }) => headers.delete(name),
    ]),
    ['gives an earlier proof', 'REQUEST_HASH_MISMATCH', (reply) => copy(earlier, reply, ...PROOF)],
    [
      'gives the proof of a replay',
      'RESPONSE_HASH_MISMATCH',
      async (reply, url, init) => copy(await again(url, init), reply, ...PROOF),
    ],
    ["gives another enclave's receipt", 'SIG_FAILED', (reply) => copy(foreign, reply, ...PROOF)],
    [
      "gives another enclave's whole proof",
      'IDENTITY_MISMATCH',
      (reply) => copy(foreign, reply, ...PROOF, HEADERS.attestation),
    ],
    [
      'forges the receipt',
      'SIG_FAILED',
      ({ headers }) => {
        const receipt = base64url.decode(headers.get(HEADERS.receipt));
        receipt[receipt.length - 40] ^= 1;
        headers.set(HEADERS.receipt, base64url.encode(receipt));
      },
    ],
  ])('%s', async (_, code, lie) => {
    await expect(lying(lie).classify(SPAM)).rejects.toMatchObject({
      code,
      report: { ok: false, code },
    });
  });

  it.each([
    ['decision', HEADERS.envelope],
    ['log', HEADERS.receiptInclusion],
    ['log', HEADERS.envelopeInclusion],
  ])('fails the %s check with an earlier %s', async (id, name) => {
    const { report } = await lying((reply) => copy(earlier, reply, name))
      .classify(SPAM)
      .catch((error) => error);
    expect(report.checks.find(({ status }) => status === 'failed').id).toBe(id);
  });

  it("cannot pass off the enclave's error as a success", async () => {
    const refusal = lying(() => ({ status: 200 })).infer({ inputs: [] });
    await expect(refusal).rejects.toMatchObject({
      by: 'enclave',
      status: 400,
      reason: 'BAD_REQUEST',
    });
  });

  it('cannot get plaintext, or endless retries, by claiming that the key is stale', async () => {
    const sent = [];
    const stale = (_, __, { headers }) => {
      sent.push(headers.has(HEADERS.encapsulatedKey));
      return { status: 422, headers: {}, body: '{}' };
    };
    await expect(lying(stale).classify(SPAM)).rejects.toMatchObject({ by: 'relay', status: 422 });
    expect(sent).toEqual([true, true]);
  });

  it.each([
    ['evidence for another challenge', /challenge=\w+/, `challenge=${'00'.repeat(32)}`],
    ['standing evidence', /&challenge=\w+/, ''],
    ['another model that is trusted too', 'spam-classifier', 'tiny-encoder'],
  ])('gets no request by offering %s', async (_, from, to) => {
    const seen = [];
    const swapped = client({ fetch: (url, init) => watching(seen)(url.replace(from, to), init) });
    expect(await rejectionOf(swapped.classify(SPAM))).not.toBe(null);
    expect(seen.map(({ method }) => method)).toEqual(['GET']);
  });

  it('gets an SDK an error that it will not retry, and none of the answer', async () => {
    const response = await lying((reply) => copy(foreign, reply, ...PROOF)).fetch(
      `${relay.url}/v1/embeddings`,
      {
        method: 'POST',
        body: '{"model":"tiny-encoder","input":"cat"}',
      },
    );
    expect([response.status, response.headers.get('X-Should-Retry')]).toEqual([502, 'false']);
    expect(await response.json()).toEqual({
      code: 'REQUEST_HASH_MISMATCH',
      error: {
        code: 'REQUEST_HASH_MISMATCH',
        message: expect.any(String),
        param: null,
        type: 'server_error',
      },
    });
  });
});
