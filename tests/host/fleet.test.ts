import { join } from 'node:path';
import { createTransport } from 'ehbp';
import { expect, it } from 'vitest';
import { auditLog } from '../../client/audit/audit.js';
import { createClient } from '../../client/session/client.js';
import { CLAIM_KEYS } from '../../protocol/air/claims.js';
import { parseReceipt } from '../../protocol/air/parse.js';
import { base64url, toHex } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { echoModel } from '../support/models.js';
import {
  INFER,
  metric,
  post,
  REQUEST,
  ready,
  refusal,
  until,
  useClosing,
} from '../support/relay.js';
import { useScratch } from '../support/scratch.js';
import { testEnclave, testHardware, testRelay } from '../support/stack.js';
import { tapLink } from '../support/tap.js';

const scratch = useScratch();
const keep = useClosing();
const hardware = testHardware();
const start = (issuer, more) => keep(testEnclave({ hardware, issuer, ...more }));
const pinning = ({ identity }) => ({ 'Air-Enclave': toHex(sha256(identity.signing_key)) });

async function relayFor(enclaves, options) {
  const trust = {
    ...enclaves[0].trust,
    models: enclaves.map(({ identity }) => identity.model_hash),
  };
  const addresses = enclaves.map(({ address }) => address);
  const relay = await keep(
    testRelay(scratch.folder(), enclaves[0], { enclaves: addresses, trust, ...options }),
  );
  await relay.firstAttempt;
  return relay;
}

async function issuerOf(pending) {
  const receipt = base64url.decode((await pending).headers.get('Air-Receipt'));
  return parseReceipt(receipt).claims.get(CLAIM_KEYS.iss);
}

it('routes by model, by version and by key, and takes turns among equals', async () => {
  const [a, b, echo] = await Promise.all([
    start('a', { modelVersion: '1' }),
    start('b', { modelVersion: '2' }),
    start('echo', { model: scratch.file('echo.onnx', echoModel(['FLOAT'])) }),
  ]);
  const { url, clientTrust: trust } = await relayFor([a, b, echo]);
  const turns = [];
  for (let count = 0; count < 4; count++) turns.push(await issuerOf(post(url)));
  expect(turns.sort()).toEqual(['a', 'a', 'b', 'b']);
  for (let count = 0; count < 2; count++) {
    expect(await issuerOf(post(url, REQUEST, '/v2/models/spam-classifier/versions/2/infer'))).toBe(
      'b',
    );
    expect(await issuerOf(post(url, REQUEST, INFER, pinning(a)))).toBe('a');
    // The stock client names no enclave, so the relay finds the one with its key.
    const stock = await createTransport(url);
    expect((await stock.post(url + INFER, REQUEST)).status).toBe(200);
  }

  const client = createClient({ url, trust });
  const tensor = { name: 'FLOAT', datatype: 'FP32', shape: [1], data: [7] };
  expect((await client.infer({ inputs: [tensor] }, { model: 'echo' })).outputs[0].data).toEqual([
    7,
  ]);
  expect(await refusal(post(url, REQUEST, '/v2/models/other/infer'))).toEqual([
    404,
    'NOT_FOUND',
    null,
  ]);
  const gone = { 'Air-Enclave': '00'.repeat(32) };
  expect(await refusal(post(url, REQUEST, INFER, gone))).toEqual([
    422,
    'KEY_CONFIG_MISMATCH',
    null,
  ]);
  expect(await auditLog(url, trust)).toMatchObject({
    ok: true,
    enclaves: Array(3).fill({ tail: 'current' }),
  });
});

it('sends work to the least busy enclave, and passes over one that has stalled', async () => {
  const [slow, quick] = await Promise.all([start('slow'), start('quick')]);
  const tap = await tapLink(slow.address);
  await keep(tap);
  const { url } = await relayFor([{ ...slow, address: tap.address }, quick], {
    limits: { inferenceTimeoutMs: 3000, drainMs: 1 },
  });
  tap.muted = true;
  const stuck = post(url, REQUEST, INFER, pinning(slow));
  await until(async () => (await metric(url, 'queue_depth')) === 1);
  for (let count = 0; count < 3; count++) expect(await issuerOf(post(url))).toBe('quick');

  expect(await refusal(stuck)).toEqual([503, 'TIMEOUT', '1']);
  expect(await metric(url, 'enclaves_stalled')).toBe(1);
  expect(await Promise.all([1, 2, 3, 4].map(() => issuerOf(post(url))))).toEqual(
    Array(4).fill('quick'),
  );
});

it('drops an enclave that falls silent, and is then not ready', async () => {
  const enclave = await start('a', { heartbeatMs: 50 });
  const tap = await tapLink(enclave.address);
  await keep(tap);
  const relay = await relayFor([{ ...enclave, address: tap.address }], { heartbeatMs: 100 });
  tap.muted = true;
  await until(() => relay.events.some(({ code }) => code === 'TIMEOUT'));
  expect((await fetch(`${relay.url}/v2/health/ready`)).status).toBe(503);
  tap.muted = false;
  await ready(relay.url);
});

it('replaces both enclaves in turn under load, and no call fails', async () => {
  const listen = (name) => ({ listen: { kind: 'unix', path: join(sockets, name) } });
  const sockets = scratch.folder();
  const enclaves = await Promise.all(['a', 'b'].map((name) => start(name, listen(name))));
  const { url, clientTrust: trust } = await relayFor(enclaves);
  let running = true;
  let answers = 0;
  const callers = [1, 2, 3].map(async () => {
    const client = createClient({ url, trust });
    for (; running; answers++) await client.classify('hello');
  });
  const some = (from = answers) => Promise.race([until(() => answers > from + 3), ...callers]);
  for (const enclave of enclaves) {
    await some();
    await enclave.close();
    await some();
    await start('new', listen(enclave.identity.issuer));
    await until(async () => (await metric(url, 'enclaves_admitted')) === 2);
  }
  running = false;
  await Promise.all(callers);

  const report = await auditLog(url, trust);
  expect(report.enclaves.map(({ tail }) => tail)).toEqual([
    'closed',
    'closed',
    'current',
    'current',
  ]);
  expect([report.ok, report.enclaves.reduce((sum, one) => sum + one.receipts, 0)]).toEqual([
    true,
    answers,
  ]);
});

it('admits no enclave that the trust file does not pin', async () => {
  const enclave = await start('a');
  const trust = { ...enclave.trust, models: [new Uint8Array(32).fill(1)] };
  const relay = await keep(testRelay(scratch.folder(), enclave, { trust }));
  await expect(relay.firstAttempt).rejects.toMatchObject({ code: 'MODEL_HASH_MISMATCH' });
  expect(await refusal(post(relay.url))).toEqual([503, 'ENCLAVE_UNAVAILABLE', '1']);
  expect(await metric(relay.url, 'log_entries')).toBe(0);
});
