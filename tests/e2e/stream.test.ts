// Streamed answers of a tiny decoder, from the enclave to OpenAI's own SDK.
import { createHash } from 'node:crypto';
import { createTransport } from 'ehbp';
import OpenAI from 'openai';
import { afterAll, describe, expect, it, onTestFinished } from 'vitest';
import { auditLog, createClient, serializeBundle, verifyBundle } from '../../client/index.js';
import { nodeCarrier, startProxy } from '../../client/proxy/server.js';
import { parseReceipt } from '../../protocol/air/parse.js';
import { validateClaims } from '../../protocol/air/validate.js';
import { toHex } from '../../protocol/bytes.js';
import { CHAT_PATH, stopPath } from '../../protocol/http.js';
import { readAnswerStream } from '../../protocol/stream/answer.js';
import { serializeTrust } from '../../verifier/trust.js';
import { ask, ENDLESS, expectAbortsLogged, receiptsIn } from '../support/aborts.js';
import { airlockJson } from '../support/cli.js';
import { dataWithDisk, metric, post, ready, until, useClosing } from '../support/relay.js';
import { useScratch } from '../support/scratch.js';
import { testEnclave, testRelay, testStack } from '../support/stack.js';
import { STREAM_FAULTS, streamForwarder } from '../support/stream-faults.js';
import { tapLink } from '../support/tap.js';
import { pullTinyDecoder } from '../support/tiny-decoder.js';

const scratch = useScratch();
const keep = useClosing();
const model = await pullTinyDecoder(scratch.folder(), { context: 1 << 15 });
const stack = await testStack(scratch.folder(), { enclave: { model } });
const forwarder = await streamForwarder(stack.url);
const proofs = [];
const onProof = (proof) => void proofs.push(proof);
const proxy = await startProxy({
  url: stack.url,
  trust: stack.trust,
  port: 0,
  onProof,
  carrier: nodeCarrier,
});
const cheated = await startProxy({
  url: forwarder.url,
  trust: stack.trust,
  port: 0,
  carrier: nodeCarrier,
});
afterAll(async () => {
  await Promise.all([proxy.close(), cheated.close(), forwarder.close()]);
  await stack.close();
});

const sdk = ({ url }) => new OpenAI({ baseURL: `${url}/v1`, apiKey: 'unused', maxRetries: 0 });
const claimsOf = (receipt) => validateClaims(parseReceipt(receipt).claims);

async function collect(stream) {
  const chunks = [];
  try {
    for await (const chunk of await stream) chunks.push(chunk);
    return { chunks };
  } catch (error) {
    return { chunks, error };
  }
}
const textOf = (chunks) => chunks.map(({ choices }) => choices[0]?.delta.content ?? '').join('');

describe("OpenAI's SDK through the proxy", () => {
  it('holds a conversation, and each answer has one bundle that verifies offline', async () => {
    const { completions } = sdk(proxy).chat;
    const request = ask('the cat sat');
    const first = await completions.stream(request).finalChatCompletion();
    const { content } = first.choices[0].message;
    expect(first.choices[0].finish_reason).toBe('length');
    expect((await completions.create(request)).choices[0].message.content).toBe(content);

    request.messages.push({ role: 'assistant', content }, { role: 'user', content: 'and' });
    const options = { stream: true, stream_options: { include_usage: true } };
    const { chunks, error } = await collect(completions.create({ ...request, ...options }));
    expect(error).toBeUndefined();
    expect(chunks.at(-1)).toMatchObject({ choices: [], usage: { completion_tokens: 24 } });

    expect(proofs.length).toBe(3);
    for (const { bundle } of proofs) {
      const report = await verifyBundle(serializeBundle(bundle), stack.trust);
      expect(report).toMatchObject({ ok: true });
      expect(report.warnings.join()).not.toContain('cut short');
    }
    expect(readAnswerStream(proofs[2].bundle.response).chunks).toEqual(chunks);
  });

  it('streams a completion, with no comment and no claim to be verified beforehand', async () => {
    const request = { model: 'tiny-decoder', prompt: 'the cat', max_tokens: 9, temperature: 0 };
    const whole = await sdk(proxy).completions.create(request);
    const body = JSON.stringify({ ...request, stream: true });
    const response = await post(proxy.url, body, '/v1/completions');
    expect(response.headers.has('Airlock-Verified')).toBe(false);
    const text = await response.text();
    expect(text).toMatch(/^(?:data: [^\n]+\n\n)+$/);
    const { chunks, complete } = readAnswerStream(Buffer.from(text));
    expect(complete).toBe(true);
    expect(chunks.map(({ choices }) => choices[0].text).join('')).toBe(whole.choices[0].text);
  });

  it('gets a refusal as an HTTP error, before any stream', async () => {
    const request = ask('hi', { stream: true, n: 2 });
    await expect(sdk(proxy).chat.completions.create(request)).rejects.toMatchObject({
      status: 400,
      message: expect.stringMatching(/\bn\b/),
    });
  });

  it('leaves a proof of what was sent when its caller breaks off', async () => {
    const before = proofs.length;
    for await (const _ of await sdk(proxy).chat.completions.create({ ...ENDLESS, stream: true }))
      break;
    await until(() => proofs.length > before);
    const report = await verifyBundle(proofs.at(-1).bundle, stack.trust);
    expect(report.ok).toBe(true);
    expect(report.warnings.join()).toContain('cut short');

    const { response, ...without } = proofs.at(-1).bundle;
    const supplied = await verifyBundle(without, stack.trust, { response });
    expect(supplied.ok).toBe(true);
    expect(supplied.warnings.join()).toContain('cut short');
  });
});

describe('a relay that holds no key', () => {
  const request = ask('hi', { stream: true, max_tokens: 12, logprobs: true, top_logprobs: 2 });
  const call = (body = request) => collect(sdk(cheated).chat.completions.create(body));
  const expectRaised = ({ chunks, error }, code) => {
    expect(error).toBeInstanceOf(OpenAI.APIError);
    expect(error.code).toBe(code);
    expect(chunks.filter(({ choices }) => choices[0].finish_reason)).toEqual([]);
  };

  it('sees frames of one size, whatever the answer', async () => {
    const answers = [await call(), await call(ask('😀', { stream: true, max_tokens: 300 }))];
    expect(answers.map(({ error }) => error)).toEqual([undefined, undefined]);
    expect(textOf(answers[0].chunks)).not.toBe(textOf(answers[1].chunks));
    const sizes = forwarder.seen.map(({ frames }) => [...new Set(frames.map((one) => one.length))]);
    expect(sizes).toEqual([[1044], [1044]]);
  });

  it.each(Object.entries(STREAM_FAULTS))(
    'makes the SDK raise if it %s',
    async (_, [edit, code]) => {
      Object.assign(forwarder, { change: edit });
      onTestFinished(() => void Object.assign(forwarder, { change: undefined }));
      expectRaised(await call(), code);
    },
  );

  it('makes the SDK raise if it stops the stream, though the proof is then good', async () => {
    forwarder.onHead = ({ 'air-stream': name }) => name && post(stack.url, '', stopPath(name));
    onTestFinished(() => void Object.assign(forwarder, { onHead() {} }));
    expectRaised(await call({ ...ENDLESS, stream: true }), 'STREAM_CUT');
    const client = createClient({ url: forwarder.url, trust: stack.trust });
    await expect(client.chat(ENDLESS)).rejects.toMatchObject({ code: 'STREAM_CUT' });
  });
});

describe('other clients', () => {
  const body = JSON.stringify(ask('the cat', { stream: true }));
  const expected = async () => (await stack.client.chat(ask('the cat'))).text;

  it('can read the stream with the stock EHBP client', async () => {
    const response = await (await createTransport(stack.url)).post(stack.url + CHAT_PATH, body);
    const { chunks, complete } = readAnswerStream(await response.bytes());
    expect([textOf(chunks), complete]).toEqual([await expected(), true]);
  });

  it('can read it in plaintext, with the proof in a last comment', async () => {
    const direct = await collect(sdk(stack).chat.completions.create(JSON.parse(body)));
    expect(textOf(direct.chunks)).toBe(await expected());
    const text = await (await post(stack.url, body, CHAT_PATH)).text();
    const [frames, proof] = text.split(': airlock-proof ');
    const receipt = Buffer.from(JSON.parse(proof)['Air-Receipt'], 'base64url');
    expect(toHex(claimsOf(receipt).response_hash)).toBe(
      createHash('sha256').update(frames).digest('hex'),
    );
  });

  it('can be `airlock infer`, with a body or a text', async () => {
    const trust = scratch.file('trust.json', serializeTrust(stack.trust));
    const input = scratch.file('request.json', body);
    const json = await airlockJson(['infer', stack.url, '--trust', trust, '--input', input]);
    expect(json.outputs.map(({ data }) => data[0])).toEqual([await expected(), 'length']);
  });

  it('cannot stop a stream without its name', async () => {
    expect((await post(stack.url, '', `/v1/streams/${'0'.repeat(32)}/stop`)).status).toBe(404);
  });
});

describe('a stream that does not reach its end', () => {
  /** Resolves once text has come, with the promise of the answer. */
  const begun = (client, options) =>
    new Promise((resolve, reject) => {
      const answer = client.chat(ENDLESS, { ...options, onText: () => resolve({ answer }) });
      answer.catch(reject);
    });

  it('is logged once, wherever it is aborted', async () => {
    const own = await keep(testStack(scratch.folder(), { enclave: { model } }));
    await expectAbortsLogged(own, 12, scratch.folder());
  });

  it('is logged when it times out, and its caller is told why', async () => {
    const own = await keep(testStack(scratch.folder(), { enclave: { model, streamSeconds: 0.1 } }));
    await expect(own.client.chat(ENDLESS)).rejects.toMatchObject({
      code: 'STREAM_CUT',
      message: expect.stringContaining('a stream may last'),
    });
    expect(await receiptsIn(own)).toBe(1);
  });

  it('is logged on the next link when it loses its own', async () => {
    const enclave = await keep(testEnclave({ model }));
    const tap = await keep(tapLink(enclave.address));
    const relay = await keep(testRelay(scratch.folder(), enclave, { enclaves: [tap.address] }));
    await relay.firstAttempt;
    const { answer } = await begun(createClient({ url: relay.url, trust: relay.clientTrust }));
    expect(tap.bytes().includes('chat.completion')).toBe(false);
    tap.cut();
    await expect(answer).rejects.toMatchObject({ code: 'STREAM_CUT' });
    await ready(relay.url);
    await until(async () => (await receiptsIn(relay)) === 1);
  });

  it.each(['relay', 'enclave'])('gets its proof when the %s shuts down', async (which) => {
    const enclave = await keep(testEnclave({ model }));
    const relay = await keep(testRelay(scratch.folder(), enclave, { limits: { drainMs: 3000 } }));
    await relay.firstAttempt;
    const seen = [];
    const client = createClient({
      url: relay.url,
      trust: relay.clientTrust,
      onProof: (proof) => void seen.push(proof),
    });
    const { answer } = await begun(client);
    await (which === 'relay' ? relay.close() : enclave.close(3000));
    await expect(answer).rejects.toMatchObject({ code: 'STREAM_CUT' });
    expect(seen.length).toBe(1);
  });
});

it("holds back a stream's end until its receipt is durable, with the policy's one decision", async () => {
  const { data, disk } = await dataWithDisk(scratch.folder());
  const policy = scratch.file(
    'policy.cedar',
    'permit (principal, action == Action::"infer", resource);',
  );
  const own = await keep(testStack('', { enclave: { model }, relay: { data, policy } }));
  const release = disk.stall();
  const response = await post(own.url, JSON.stringify(ask('hi', { stream: true })), CHAT_PATH);
  let text = '';
  const reading = (async () => {
    for await (const piece of response.body) text += Buffer.from(piece);
  })();
  await until(() => disk.waiting > 0);
  await fetch(`${own.url}/v2/health/live`);
  expect(text).not.toMatch(/\[DONE\]|"finish_reason":"/);
  release();
  await reading;
  expect(text).toContain('[DONE]');
  const { counts } = await auditLog(own.url, own.trust);
  expect(counts).toMatchObject({ requests: 1, inferences: 1 });
});

it('frees the place of a caller who leaves a whole answer', async () => {
  const own = await keep(testStack(scratch.folder(), { enclave: { model } }));
  const stop = new AbortController();
  const body = JSON.stringify(ask('hi', { max_tokens: 30_000 }));
  const left = fetch(own.url + CHAT_PATH, { method: 'POST', body, signal: stop.signal });
  await until(async () => (await metric(own.url, 'queue_depth')) === 1);
  stop.abort();
  await expect(left).rejects.toThrow();
  await until(async () => (await metric(own.url, 'queue_depth')) === 0);
  expect(await receiptsIn(own)).toBe(0);
});

it('follows the log by the proof after the last frame, at no further request', async () => {
  const paths = [];
  const noting = (url, init) => paths.push(new URL(url).pathname) && fetch(url, init);
  const client = createClient({ url: stack.url, trust: stack.trust, fetch: noting });
  const chat = () => client.chat(ask('hello', { max_tokens: 2 }), { onText() {} });
  await chat();
  paths.length = 0;
  const { report } = await chat();
  expect(paths.filter((path) => path.startsWith('/log/'))).toEqual([]);
  expect(report.warnings.join()).not.toContain('fork');
});
