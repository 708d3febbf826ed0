import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import { auditLog } from '../../../client/audit/audit.js';
import {
  apiKeyCredentials,
  createClient,
  textRequest,
  verifyActaChain,
  verifyBundle,
} from '../../../client/index.js';
import { startProxy } from '../../../client/proxy/server.js';
import { rotateKeyring } from '../../../host/keyring.js';
import { checkExposure } from '../../../host/policy/exposure.js';
import { forgetProofs } from '../../../host/policy/stored-proofs.js';
import { eraseSubject, openFields } from '../../../host/policy/subjects.js';
import { parseJwks, verifyDisclosures } from '../../../protocol/acta/index.js';
import { utf8 } from '../../../protocol/bytes.js';
import { verifyInclusionReceipt } from '../../../protocol/mmr/inclusion-receipt.js';
import { newSigner } from '../../support/acta.js';
import { codeOf, rejectionOf } from '../../support/errors.js';
import { writeEncoder } from '../../support/models.js';
import {
  apiKeyEntry,
  loggedEnvelopes,
  newAgent,
  PERMIT_ALL,
  permitTier,
  writePolicy,
} from '../../support/policy.js';
import { useScratch } from '../../support/scratch.js';
import { testEnclave, testHardware, testRelay } from '../../support/stack.js';
import { tapLink } from '../../support/tap.js';

const scratch = useScratch();
const INFER = '/v2/models/spam-classifier/infer';
const API_KEY = 'airlock_a-secret-api-key';
const PROMPT = 'a private prompt';
const apiKeys = [apiKeyEntry('ci', API_KEY)];
const operator = apiKeyCredentials(API_KEY);
const agent = newAgent();
// One enclave serves one log, so each test swaps the policy of one relay.
const [folder, policy] = [scratch.folder(), scratch.folder()];
let skew = 0;
const clock = () => Date.now() + skew;
let enclave;
let tap;
let relay;

async function start(options) {
  relay = await testRelay(folder, enclave, { policy, clock, enclaves: [tap.address], ...options });
  await relay.firstAttempt;
}
async function restart(options) {
  await relay.close();
  await start(options);
}
async function enforce(cedar, settings) {
  writePolicy(policy, cedar, { apiKeys, ...settings });
  await relay.reloadPolicy();
}
const client = (headers, trust = relay.clientTrust) =>
  createClient({ url: relay.url, trust, headers });
const refusalOf = (promise) =>
  promise.then(
    () => expect.fail('it was served'),
    (error) => error,
  );
const post = (headers, body = JSON.stringify(textRequest([PROMPT]))) =>
  fetch(relay.url + INFER, { method: 'POST', headers, body });
const decoded = (response, name) => Buffer.from(response.headers.get(name), 'base64url');
const payloads = async () => (await loggedEnvelopes(relay)).map(({ payload }) => payload);

beforeAll(async () => {
  enclave = await testEnclave();
  tap = await tapLink(enclave.address);
  writePolicy(policy, PERMIT_ALL);
  await start();
});

afterEach(async () => {
  expect(JSON.stringify(await loggedEnvelopes(relay))).not.toMatch(/private prompt|a-secret-api/);
});

afterAll(async () => {
  await relay.close();
  await enclave.close(0);
  tap.close();
});

it('logs the policy and the enclave before it serves', async () => {
  expect(await payloads()).toMatchObject([
    { lifecycle_event: 'config_change', policy_digest: expect.stringMatching(/^sha256:/) },
    { lifecycle_event: 'session_start', agent_type: 'enclave', model_id: 'spam-classifier' },
  ]);
});

it('gives the caller a logged envelope for allow, rate_limit and deny', async () => {
  await enforce(`@rate_limit("1/hour") ${permitTier('signed-known')}`);
  const known = client(agent.credentials());
  const { bundle } = await known.classify(PROMPT);
  const limited = await refusalOf(known.classify(PROMPT));
  const denied = await refusalOf(client().classify(PROMPT));

  const [changed, ...logged] = (await loggedEnvelopes(relay)).slice(-4);
  expect(logged).toEqual([bundle.envelope, limited.envelope, denied.envelope]);
  const { policy_digest } = changed.payload;
  const who = { agent_id: agent.id, agent_tier: 'signed-known', policy_digest };
  expect(logged.map(({ payload }) => payload)).toMatchObject([
    { decision: 'allow', tool_name: 'spam-classifier', ...who },
    { decision: 'rate_limit', ...who },
    { decision: 'deny', agent_tier: 'unknown', required_tier: 'signed-known', policy_digest },
  ]);
  expect([limited.status, limited.retryAfter > 3000, denied.status]).toEqual([429, true, 403]);
  const report = await verifyBundle(bundle, relay.clientTrust);
  expect(report).toMatchObject({ ok: true, keySource: 'trust-file' });
});

it('never lets a denied request reach the enclave', async () => {
  await enforce(permitTier('privileged'));
  const denied = await post();
  expect(denied.status).toBe(403);
  const [entry, inclusion] = ['Acta-Envelope', 'Acta-Inclusion'].map((name) =>
    decoded(denied, name),
  );
  expect(codeOf(() => verifyInclusionReceipt(inclusion, entry, relay.clientTrust.logKeys))).toBe(
    null,
  );
  expect((await post({ Authorization: 'Bearer guess' })).status).toBe(401);
  expect(tap.bytes().includes(PROMPT)).toBe(false);

  expect((await post(operator())).status).toBe(200);
  expect(tap.bytes().includes(PROMPT)).toBe(true);
  expect(tap.bytes().includes(API_KEY)).toBe(false);
});

it('signs an allowed request that the model then refuses, as not served', async () => {
  const { by, envelope } = await refusalOf(client(operator).infer({ inputs: [] }));
  expect([by, envelope.payload]).toMatchObject(['enclave', { decision: 'allow', served: false }]);
});

it("believes a refusal's envelope only from a trusted key, for its own request", async () => {
  const stranger = { ...relay.clientTrust, actaKeys: [newSigner()] };
  expect((await refusalOf(client(undefined, stranger).classify(PROMPT))).envelope).toBeUndefined();
  const old = await post();
  const replaying = (url, init) => (url.endsWith(INFER) ? old : fetch(url, init));
  const fooled = createClient({ url: relay.url, trust: relay.clientTrust, fetch: replaying });
  expect(await refusalOf(fooled.classify(PROMPT))).toMatchObject({
    status: 403,
    envelope: undefined,
  });
});

it('serves an unmodified client through a proxy that presents the manifest', async () => {
  await enforce(`@rate_limit("1/day") ${permitTier('signed-known')}`);
  const options = { url: relay.url, trust: relay.clientTrust, port: 0 };
  const proxy = await startProxy({ ...options, headers: agent.credentials() });
  const body = JSON.stringify(textRequest([PROMPT]));
  const call = () => fetch(proxy.url + INFER, { method: 'POST', body });
  const [first, second] = [await call(), await call()];
  await proxy.close();
  expect([first.status, second.status]).toEqual([200, 429]);
  expect(JSON.parse(decoded(second, 'Acta-Envelope')).payload.agent_id).toBe(agent.id);
  expect(Number(second.headers.get('Retry-After'))).toBeGreaterThan(80_000);
});

it('takes a proof once, even across a restart, and then forgets it', async () => {
  await enforce(permitTier('signed-known'), { urls: ['https://relay.example/api/'] });
  const headers = agent.credentials()({ method: 'POST', url: `https://relay.example/api${INFER}` });
  expect([(await post(headers)).status, (await post(headers)).status]).toEqual([200, 401]);
  await restart();
  await forgetProofs(relay.data.store, Date.now());
  const replayed = await post(headers);
  expect((await replayed.json()).error).toContain('replay');
  expect(JSON.parse(decoded(replayed, 'Acta-Envelope')).payload.agent_tier).toBe('unknown');

  await forgetProofs(relay.data.store, Date.now() + 600_000);
  const keys = (await relay.data.store.records(utf8('proof/'), 9)).map(([key]) => Buffer.from(key));
  expect(String(keys[0])).toMatch(/^(?!proof)\w+\//);
});

it('takes no proof that was made for another relay, whatever Host says', async () => {
  await enforce(permitTier('signed-known'));
  const proof = agent.credentials()({ method: 'POST', url: `http://other.example${INFER}` });
  const options = { method: 'POST', headers: { ...proof, Host: 'other.example' } };
  const response = await new Promise((resolve) =>
    request(relay.url + INFER, options, resolve).end(),
  );
  expect(response.resume().statusCode).toBe(401);
});

it('keeps the old policy when a reload fails, and tells the operator the line', async () => {
  await enforce(PERMIT_ALL);
  const before = (await payloads()).length;
  writeFileSync(join(policy, 'main.cedar'), `${permitTier('privileged')}\nforbid (`);
  const reload = (headers) => fetch(`${relay.url}/policy/reload`, { method: 'POST', headers });
  expect((await reload(operator())).status).toBe(401);
  const refused = await reload({ Authorization: `Bearer ${relay.data.operatorToken}` });
  expect([refused.status, (await refused.json()).error]).toEqual([
    400,
    expect.stringContaining('main.cedar:2'),
  ]);
  expect((await payloads()).length).toBe(before);
  expect((await post()).status).toBe(200);
});

it('logs a bounded part of a flood, counts the rest, and serves others meanwhile', async () => {
  const loggedRefusals = { perCaller: '3/day', perTier: '5/day' };
  await enforce(permitTier('privileged'), { loggedRefusals });
  const before = (await payloads()).length;
  const sybil = () => newAgent().credentials()({ method: 'POST', url: relay.url + INFER });
  const flood = Array.from({ length: 60 }, (_, index) => post(index % 2 ? sybil() : {}));
  const served = await Promise.all([1, 2, 3].map(() => post(operator())));
  const refused = await Promise.all(flood);
  expect(new Set(served.map(({ status }) => status))).toEqual(new Set([200]));
  expect(new Set(refused.map(({ status }) => status))).toEqual(new Set([403]));
  expect(refused.filter(({ headers }) => headers.has('Acta-Envelope'))).toHaveLength(3 + 5);
  expect((await payloads()).length - before).toBe(3 + 3 + 5);
  await restart();
  expect((await payloads()).slice(-3)).toMatchObject([
    { lifecycle_event: 'session_end', reason: 'relay_stopped' },
    { type: 'airlock:unlogged_decisions', counts: { deny: 52 } },
    { lifecycle_event: 'session_start' },
  ]);
});

it("keeps a caller's identity out of the log, discloses it, and erases it", async () => {
  const commit = ['agent_id', 'agent_tier', 'agent_manifest_version'];
  await enforce(`@rate_limit("1/day") ${PERMIT_ALL}`, { commit });
  const hidden = newAgent();
  const caller = client(hidden.credentials());
  const { bundle } = await caller.classify(PROMPT);
  const { envelope: refusal } = await refusalOf(caller.classify(PROMPT));
  expect(JSON.stringify(await payloads())).not.toContain(hidden.id);
  for (const envelope of [bundle.envelope, refusal]) {
    const [first] = await openFields(envelope, folder);
    expect(verifyDisclosures(envelope, [first])).toEqual({ agent_id: hidden.id });
  }
  await eraseSubject(hidden.id, folder);
  expect(await rejectionOf(openFields(refusal, folder))).toBe('NOT_FOUND');
  const { headers } = await post(operator());
  expect([...headers].join(': ').length).toBeLessThan(4000);
});

it('logs a receipt whose answer was lost with the link, and says so', async () => {
  await enforce(PERMIT_ALL);
  const receipts = () => tap.bytes().toString('latin1').split('receipt').length;
  const seen = receipts();
  tap.muted = true;
  const lost = post();
  await vi.waitUntil(() => receipts() > seen, { timeout: 60_000 });
  tap.muted = false;
  tap.cut();
  expect((await lost).status).toBe(503);
  await vi.waitUntil(async () => (await payloads()).at(-1).payload_digest, { timeout: 60_000 });
  const reasons = (await payloads()).slice(-4).map(({ reason }) => reason);
  expect(reasons).toEqual(expect.arrayContaining(['link_lost', 'receipt_recovered']));
});

describe('a rotation', () => {
  const kidNow = async () => JSON.parse(decoded(await post(), 'Acta-Envelope')).signature;
  const published = async () =>
    parseJwks(await (await fetch(`${relay.url}/.well-known/acta-keys.json`)).text());

  it('takes effect in a running relay at its time, and not before', async () => {
    const first = await kidNow();
    await rotateKeyring(folder, 'ES256', 86_400_000, clock);
    const [, next] = await rotateKeyring(folder, 'EdDSA', 5000, clock);
    skew += 1000;
    expect((await kidNow()).kid).toBe(first.kid);
    expect(await published()).toMatchObject([{ validUntil: next.validFrom }, next]);
    skew += 4000;
    expect(await kidNow()).toMatchObject({ kid: next.kid, alg: 'ES256' });
    expect(await rejectionOf(client().classify(PROMPT))).toBe('ACTA_KEY_UNKNOWN');
  });

  it('stops a relay that missed it from signing', async () => {
    const ring = join(folder, 'acta-keys.json');
    await relay.close();
    renameSync(ring, `${ring}.away`);
    await expect(start({ policy: undefined })).rejects.toThrow('has been rotated');
    renameSync(`${ring}.away`, ring);
    await start();
  });

  it("drops a retired key's private half at the next one", async () => {
    for (const _ of [1, 2]) {
      await rotateKeyring(folder, 'EdDSA', 0, clock);
      skew += 3000;
      await kidNow();
    }
    const { keys } = JSON.parse(readFileSync(join(folder, 'acta-keys.json'), 'utf8'));
    expect(keys.map((jwk) => 'd' in jwk)).toEqual([false, false, true, true]);
  });

  it('leaves one chain, and a clean audit, across all of the above', async () => {
    await restart({ policy: undefined });
    expect((await client().classify(PROMPT)).bundle.envelope.payload.reason).toBe('open_access');
    await enclave.close(1000);
    const stopped = async () => (await payloads()).at(-1).reason === 'enclave_stopped';
    await vi.waitUntil(stopped, { timeout: 60_000 });
    const envelopes = await loggedEnvelopes(relay);
    const keys = { keys: await published(), keySource: 'jwks' };
    expect(new Set(envelopes.map(({ signature }) => signature.kid)).size).toBe(4);
    expect(await verifyActaChain([JSON.stringify(envelopes)], keys)).toMatchObject({ code: null });
    expect(await auditLog(relay.url, relay.clientTrust)).toMatchObject({ ok: true, code: null });
  });
});

it('asks the policy about the model that would really answer', async () => {
  const hardware = testHardware();
  const model = writeEncoder(scratch.folder());
  const both = [await testEnclave({ hardware }), await testEnclave({ hardware, model })];
  const trust = { ...both[0].trust, models: both.flatMap((one) => one.trust.models) };
  const only = 'permit (principal, action, resource == Model::"spam-classifier");';
  const two = await testRelay(scratch.folder(), both[0], {
    policy: writePolicy(scratch.folder(), only),
    enclaves: both.map(({ address }) => address),
    trust,
  });
  await two.firstAttempt;
  const other = (await loggedEnvelopes(two))
    .map(({ payload }) => payload)
    .find(({ model_id }) => model_id && model_id !== 'spam-classifier');
  const embed = async (query, headers) => {
    const body = JSON.stringify({ model: other.model_id, input: 'x' });
    return (await fetch(`${two.url}/v1/embeddings${query}`, { method: 'POST', headers, body }))
      .status;
  };
  const statuses = [
    await embed(''),
    await embed('?model=spam-classifier', { 'Air-Enclave': other.agent_id.slice(8) }),
    await embed('', { 'Ehbp-Encapsulated-Key': '00'.repeat(32) }),
  ];
  await two.close();
  await Promise.all(both.map((one) => one.close(0)));
  expect(statuses).toEqual([403, 403, 400]);
});

it('listens beyond loopback only with a policy, or when told to be open', async () => {
  const verdict = (host, more) =>
    codeOf(() => checkExposure({ listen: { kind: 'tcp', host }, ...more }));
  for (const host of ['127.0.0.1', '127.8.0.1', '::1', 'localhost'])
    expect(verdict(host)).toBe(null);
  for (const host of ['0.0.0.0', '::', '0', '192.0.2.1', '127.0.0.1.example']) {
    const verdicts = [{}, { open: true }, { policy }, { open: true, policy }].map((more) =>
      verdict(host, more),
    );
    expect(verdicts).toEqual(['USAGE', null, null, 'USAGE']);
  }
  expect(await rejectionOf(testRelay(scratch.folder(), enclave, { open: true, policy }))).toBe(
    'USAGE',
  );
});
