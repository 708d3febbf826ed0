// deploy/nginx.conf under Debian's nginx, before a relay with the settings that the manual gives.
import { mkdirSync, readFileSync } from 'node:fs';
import { Agent, request } from 'node:https';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { afterAll, expect, it } from 'vitest';
import { auditLog, createClient } from '../../../client/index.js';
import { textRequest } from '../../../client/session/bodies.js';
import { openAccessLog } from '../../../host/http/access-log.js';
import { MAX_REQUEST_BYTES } from '../../../protocol/http.js';
import { CLIENT_TIMEOUT_MS } from '../../../protocol/remote/keep-alive.js';
import { MAX_PROOF_WAIT_MS } from '../../../protocol/tlog/messages.js';
import { parseWitnessPolicy } from '../../../protocol/tlog/policy.js';
import { ROOT } from '../../support/data.js';
import { newAgent, permitTier, writePolicy } from '../../support/policy.js';
import { INFER, metric, until } from '../../support/relay.js';
import { useScratch } from '../../support/scratch.js';
import { testEnclave, testHardware, testRelay } from '../../support/stack.js';
import { pullTinyDecoder } from '../../support/tiny-decoder.js';
import { policyText, testWitness } from '../../support/witness.js';
import { freePort, startNginx } from '../support/nginx.js';
import { run } from '../support/programs.js';

const RECIPE = readFileSync(join(ROOT, 'deploy/nginx.conf'), 'utf8');
const scratch = useScratch();
const [folder, port, hardware] = [scratch.folder(), await freePort(), testHardware()];
const url = `https://127.0.0.1:${port}`;
const logPath = join(folder, 'access.log');

mkdirSync(join(folder, 'airlock'));
const making =
  'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=relay -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out chain.pem';
await run('openssl', making.split(' '), { cwd: join(folder, 'airlock') });
const ca = readFileSync(join(folder, 'airlock/chain.pem'));

const enclaves = [
  await testEnclave({ hardware }),
  await testEnclave({
    hardware,
    model: await pullTinyDecoder(scratch.folder(), { context: 1 << 15 }),
  }),
];
const witness = await testWitness('one');
const witnesses = parseWitnessPolicy(policyText([witness]));
const policy = scratch.folder();
writePolicy(policy, permitTier('signed-known'), { urls: [url] });
const accessLog = openAccessLog(
  { path: logPath, addresses: 'full' },
  { clock: Date.now, events() {} },
);
const relay = await testRelay(scratch.folder(), enclaves[0], {
  enclaves: enclaves.map(({ address }) => address),
  trust: { ...enclaves[0].trust, models: enclaves.map(({ identity }) => identity.model_hash) },
  trustedProxy: ['127.0.0.1'],
  policy,
  witnesses,
  accessLog,
});
await relay.firstAttempt;
// A test has neither port 443 nor 8080 to itself.
const placed = RECIPE.replace('listen 443', `listen 127.0.0.1:${port}`).replace(
  'server 127.0.0.1:8080',
  `server 127.0.0.1:${relay.address.port}`,
);
const nginx = await startNginx(folder, placed, port);
afterAll(async () => {
  await nginx.close();
  await relay.close();
  await Promise.all([witness.close(), accessLog.close(), ...enclaves.map((one) => one.close(0))]);
});

/** A `fetch` that trusts the test's certificate, from another address than nginx's. */
function overTls(target, { method, headers, body, signal } = {}) {
  const agent = new Agent({ ca, localAddress: '127.0.0.9' });
  const all = Object.fromEntries(new Headers(headers));
  return new Promise((resolve, reject) => {
    request(target, { method, headers: all, agent, signal }, (answer) => {
      const { statusCode: status, headers } = answer;
      resolve(new Response(Readable.toWeb(answer), { status, headers }));
    })
      .on('error', reject)
      .end(body);
  });
}

const trust = { ...relay.clientTrust, witnesses: [witnesses] };
const credentials = newAgent().credentials();
const clientOf = (model) =>
  createClient({ url, trust, model, headers: credentials, fetch: overTls });
const signed = async (path) => credentials({ method: 'POST', url: url + path });
const logged = () => readFileSync(logPath, 'utf8').split('\n').slice(0, -1).map(JSON.parse);

it('carries a DPoP proof in, and a whole proof out, over few connections', async () => {
  const client = clientOf('spam-classifier');
  for (let count = 0; count < 5; count++) await client.classify('hello');
  const { report } = await client.classify('hello');
  expect(report).toMatchObject({ ok: true });
  // Each request had a connection of its own to nginx, and the relay's are still open.
  const open = await metric(relay.url, 'http_connections');
  expect(open).toBeGreaterThan(1);
  expect(open).toBeLessThan(8);
  const idle = Number(/keepalive_timeout (\d+)s/.exec(RECIPE)[1]);
  expect(idle * 1000).toBeLessThan(CLIENT_TIMEOUT_MS);
});

it('takes the largest body that the relay does, and no larger', async () => {
  const send = async (length) => {
    const body = JSON.stringify(textRequest(['hello'])).padEnd(length);
    return (await overTls(url + INFER, { method: 'POST', headers: await signed(INFER), body }))
      .status;
  };
  expect(await send(MAX_REQUEST_BYTES)).toBe(200);
  expect(await send(MAX_REQUEST_BYTES + 1)).toBe(413);
});

it('takes long credentials', async () => {
  const headers = { 'Acta-Evidence': 'a'.repeat(12_000) };
  expect((await overTls(`${url}/v2`, { headers })).status).toBe(200);
});

it('passes a stream on before its end, and lets its caller stop it', async () => {
  const stop = new AbortController();
  const endless = { max_tokens: 3000, logprobs: true, top_logprobs: 20 };
  const { complete, report } = await clientOf('tiny-decoder').chat(
    { messages: [{ role: 'user', content: 'go on' }], ...endless },
    { signal: stop.signal, onText: () => stop.abort() },
  );
  expect([complete, report.ok]).toEqual([false, true]);
});

it("gives the relay the caller's address, whatever the caller claims, and hides the metrics", async () => {
  await overTls(`${url}/v1/models`, { headers: { 'X-Forwarded-For': '192.0.2.1' } });
  const line = await until(() => logged().find(({ route }) => route === '/v1/models'));
  expect(line.address).toBe('127.0.0.9');
  expect((await overTls(`${url}/metrics`)).status).toBe(404);
});

it('waits out the longest poll', async () => {
  expect(await auditLog(relay.url, trust, { allowOpen: [] })).toMatchObject({ ok: true });
  witness.faults.answer = () => [500, ''];
  await createClient({
    url,
    trust: relay.clientTrust,
    headers: credentials,
    fetch: overTls,
  }).classify('hello', { model: 'spam-classifier' });
  const { entries } = await (await overTls(`${url}/log/checkpoint`)).json();
  const answer = await overTls(`${url}/tlog/proof?size=${entries}&wait=${MAX_PROOF_WAIT_MS}`);
  expect(answer.status).toBe(200);
  expect((await answer.json()).checkpoint).not.toContain(witness.key.name);
});
