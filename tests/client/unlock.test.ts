// A model's owner, a relay and enclaves that may not be what they seem.
import { expect, it, onTestFinished } from 'vitest';
import { createClient } from '../../client/index.js';
import { unlockEnclaves } from '../../client/unlock.js';
import { readModel } from '../../enclave/model/files.js';
import { loadModel } from '../../enclave/model/load.js';
import { randomBytes } from '../../protocol/crypto/index.js';
import { LOCKED_PATH, UNLOCK_PATH } from '../../protocol/model-key.js';
import { relayApi } from '../../protocol/remote/relay-api.js';
import { encodeModel, node, value } from '../../scripts/onnx.js';
import { simulate } from '../../simulator/hardware.js';
import { trustIn } from '../../simulator/simulator.js';
import { awaitingEnclave, sealedModel } from '../support/awaiting.js';
import { forwarder } from '../support/forwarder.js';
import { bodyOf, echoModel } from '../support/models.js';
import { filled } from '../support/receipts.js';
import { ready, until, useClosing } from '../support/relay.js';
import { useScratch } from '../support/scratch.js';
import { testHardware, testRelay, testStack } from '../support/stack.js';
import { tapLink } from '../support/tap.js';

const scratch = useScratch();
const keep = useClosing();
const path = scratch.file('echo.onnx', echoModel(['FLOAT'], [2]));
const sealed = await sealedModel(scratch.folder(), path);
const usual = testHardware();
const TRUST = trustIn(usual, sealed.modelHash);
const withNitro = (changes, trust = TRUST) => ({
  ...trust,
  platforms: { nitro: { ...trust.platforms.nitro, ...changes } },
});

async function inFrontOf(url) {
  const front = await forwarder(url);
  onTestFinished(front.close);
  return front;
}

async function locked(hardware = usual, settings = {}) {
  const enclave = await keep(awaitingEnclave(hardware, settings));
  const tap = await keep(tapLink(enclave.address));
  const options = { model: sealed.model, trust: TRUST, enclaves: [tap.address] };
  const relay = await keep(testRelay(scratch.folder(), enclave, options));
  await relay.firstAttempt;
  return { relay, tap, front: await inFrontOf(relay.url) };
}

async function unlock(front, trust = TRUST, key = sealed, clock = Date.now) {
  const context = { relay: relayApi(front.url, fetch), trust, clock, random: randomBytes };
  const codes = [];
  for await (const { code } of unlockEnclaves(context, key)) codes.push(code);
  return codes;
}

it('unlocks an enclave, which then serves, and the host sees neither key nor graph', async () => {
  const { relay, tap, front } = await locked();
  const status = async (state) => (await fetch(`${relay.url}/v2/health/${state}`)).status;
  expect([await status('live'), await status('ready')]).toEqual([200, 503]);
  await expect(unlock(front, TRUST, { ...sealed, key: filled(32, 9) })).rejects.toThrow(
    'not opened',
  );
  expect(await unlock(front)).toEqual([null]);
  await ready(relay.url);
  expect(await unlock(front)).toEqual([]);

  const client = createClient({ url: relay.url, trust: relay.clientTrust });
  const [{ name }] = (await client.metadata()).inputs;
  const request = { inputs: [{ name, datatype: 'FP32', shape: [2], data: [1, 2] }] };
  const { outputs, report } = await client.infer(request);
  expect(outputs[0].data).toEqual([1, 2]);
  expect(JSON.stringify(report.checks)).toContain('the hardware recorded');
  for (const secret of [Buffer.from(sealed.key), 'Identity'])
    expect(tap.bytes().includes(secret)).toBe(false);
});

it('unlocks an enclave at the second try, if it failed to start the model at the first', async () => {
  const { platform } = simulate(usual);
  let failed = false;
  // The first evidence without a challenge is that of an enclave which has loaded its model.
  function attest(binding, asker) {
    if (failed || binding.challenge) return platform.attest(binding, asker);
    failed = true;
    throw new Error('the hardware is busy');
  }
  const { relay, front } = await locked(usual, { platform: { ...platform, attest } });
  await expect(unlock(front)).rejects.toThrow('does not load here');
  await until(async () => (await unlock(front)).includes(null));
  await ready(relay.url);
});

it('goes on to the next enclave after one that refuses', async () => {
  const { relay, front } = await locked();
  const other = await locked();
  front.edit = async (asked, { body }) => {
    if (asked === UNLOCK_PATH) return undefined;
    const { enclaves } = await (await fetch(other.relay.url + asked)).json();
    return { body: JSON.stringify({ enclaves: [...enclaves, ...JSON.parse(body).enclaves] }) };
  };
  await expect(unlock(front)).rejects.toThrow('does not wait for a key here');
  await ready(relay.url);
});

const zeros = new Map([0, 1, 2].map((index) => [index, new Uint8Array(48)]));
const debug = { ...usual, pcrs: zeros };
const signed = { ...usual, pcrs: new Map([...usual.pcrs, [8, filled(48, 8)]]) };
const pin = (name, byte) => withNitro({ measurements: [{ [name]: byte.repeat(48) }] });

it.each([
  [
    'in debug mode, though the trust file allows it',
    debug,
    withNitro({ allowDebug: true }, trustIn(debug, sealed.modelHash)),
    'DEBUG_EVIDENCE',
  ],
  ['that is not pinned', usual, pin('pcr0', '99'), 'MEASUREMENT_NOT_TRUSTED'],
  ['whose kernel alone is pinned', usual, pin('pcr1', '02'), 'MEASUREMENT_NOT_TRUSTED'],
  ['whose signer alone is pinned', signed, pin('pcr8', '08'), 'MEASUREMENT_NOT_TRUSTED'],
  ['under a root that the trust file does not name', testHardware(), TRUST, 'UNTRUSTED_ROOT'],
  [
    'whose evidence is old',
    { ...usual, clock: () => Date.now() - 600_000 },
    TRUST,
    'EVIDENCE_STALE',
  ],
])('sends nothing to an enclave %s', async (_, hardware, trust, code) => {
  const { front } = await locked(hardware);
  expect(await unlock(front, trust)).toEqual([code]);
  expect(front.paths).not.toContain(UNLOCK_PATH);
});

it('sends nothing for evidence that answers an earlier challenge, or is bound to another model', async () => {
  const { relay, front } = await locked();
  const other = filled(32, 5);
  const elsewhere = { key: sealed.key, modelHash: other };
  expect(await unlock(front, { ...TRUST, models: [other] }, elsewhere)).toEqual([
    'MODEL_HASH_MISMATCH',
  ]);
  expect(await unlock(front, { ...TRUST, models: [other, sealed.modelHash] }, elsewhere)).toEqual(
    [],
  );
  const body = await (
    await fetch(`${relay.url}${LOCKED_PATH}?challenge=${'ab'.repeat(32)}`)
  ).text();
  front.edit = () => ({ body });
  expect(await unlock(front)).toEqual(['CHALLENGE_MISMATCH']);
  expect(front.paths).not.toContain(UNLOCK_PATH);
});

it('sends nothing to an enclave whose hardware has recorded no model', async () => {
  const stack = await keep(
    testStack(scratch.folder(), { enclave: { model: path, hardware: usual } }),
  );
  const front = await inFrontOf(stack.url);
  front.edit = async (asked) => {
    const attestation = await (
      await fetch(stack.url + asked.replace(LOCKED_PATH, '/attestation'))
    ).json();
    return { body: JSON.stringify({ enclaves: [attestation] }) };
  };
  expect(await unlock(front)).toEqual(['MODEL_NOT_BOUND']);
});

it("does not take the relay's word that an enclave is unlocked", async () => {
  const { front } = await locked();
  const body = JSON.stringify({ confirmation: '00'.repeat(32) });
  front.edit = (asked) => (asked === UNLOCK_PATH ? { body } : undefined);
  expect(await unlock(front)).toEqual(['RESPONSE_MALFORMED']);
});

it("keeps the runtime's words about a sealed graph from its callers", async () => {
  const bytes = encodeModel({
    name: 'm',
    input: ['a', 'b'].map((name) => value(name, 'FLOAT', [name])),
    output: [value('sum', 'FLOAT', ['n'])],
    node: [node('Add', ['a', 'b'], 'sum')],
  });
  const { contents } = await readModel(scratch.file('m.onnx', bytes));
  const tensor = (name, data) => ({ name, datatype: 'FP32', shape: [data.length], data });
  const body = bodyOf({ inputs: [tensor('a', [1, 2]), tensor('b', [1, 2, 3])] });
  const said = [];
  for (const secret of [false, true]) {
    const model = await keep(loadModel(contents, { sealed: secret }));
    said.push(
      await model.run({ body, path: '/v2/models/m/infer' }).catch(({ message }) => message),
    );
  }
  expect(said).toEqual([expect.stringContaining('Add node'), 'the model rejected the input']);
});

it('takes no trust file that follows releases, or lacks the model of the key', async () => {
  const nowhere = { url: 'http://127.0.0.1:1' };
  await expect(unlock(nowhere, { ...TRUST, releaseKeys: [] })).rejects.toThrow('follows releases');
  await expect(unlock(nowhere, { ...TRUST, models: [filled(32, 5)] })).rejects.toThrow(
    'does not pin',
  );
});
