// A relay with enclaves of two releases.
import { afterAll, expect, it, onTestFinished, vi } from 'vitest';
import { auditLog, createClient } from '../../client/index.js';
import { enclaveId } from '../../protocol/identity.js';
import { trustIn } from '../../simulator/simulator.js';
import { forwarder } from '../support/forwarder.js';
import { post, until, useClosing } from '../support/relay.js';
import { useScratch } from '../support/scratch.js';
import { testEnclave, testHardware, testRelay } from '../support/stack.js';
import { pullTinyDecoder } from '../support/tiny-decoder.js';
import { askingOnce, nextRelease } from '../support/upgrade.js';

const [scratch, keep] = [useScratch(), useClosing()];
const hardware = testHardware();

async function twoReleases(options) {
  const enclaves = await Promise.all(
    [hardware, nextRelease(hardware)].map((hardware) => testEnclave({ hardware, ...options })),
  );
  const [old, next] = enclaves;
  const both = trustIn(next.hardware, next.identity.model_hash, old.trust);
  const addresses = enclaves.map(({ address }) => address);
  const relay = await testRelay(scratch.folder(), old, { trust: both, enclaves: addresses });
  await relay.firstAttempt;
  const operator = { Authorization: `Bearer ${relay.data.operatorToken}` };
  return {
    old,
    next,
    both,
    relay,
    only: ({ platforms }) => ({ ...relay.clientTrust, platforms }),
    retire: ({ identity }, more = '', headers = operator) =>
      post(
        relay.url,
        '',
        `/enclaves/retire?ids=${enclaveId(identity.signing_key)}${more}`,
        headers,
      ),
    list: async () =>
      (await (await fetch(`${relay.url}/enclaves`, { headers: operator })).json()).enclaves,
    async close() {
      await relay.close();
      await Promise.all(enclaves.map((enclave) => enclave.close(0)));
    },
  };
}

const { old, next, both, relay, only, retire, list, close } = await twoReleases();
afterAll(close);
const classify = (trust, more) => createClient({ url: relay.url, trust, ...more }).classify('hi');

it('lets a client reach whichever release it accepts', async () => {
  for (const enclave of [old, old, next, next, next]) {
    const { bundle } = await classify(only(enclave.trust));
    expect(Buffer.from(bundle.identity).includes(enclave.identity.signing_key)).toBe(true);
  }
});

it('offers the release that is listed first to a client that asks once', async () => {
  for (let count = 0; count < 4; count++) await classify(only(old.trust), { fetch: askingOnce });
  await expect(classify(only(next.trust), { fetch: askingOnce })).rejects.toMatchObject({
    code: 'MEASUREMENT_NOT_TRUSTED',
  });
});

it('rejects, and sends nothing, if no enclave is accepted, however the relay goes on', async () => {
  const front = await forwarder(relay.url);
  onTestFinished(front.close);
  const neither = only(trustIn(nextRelease(hardware, 7), old.identity.model_hash));
  async function outcome(trust, edit) {
    const offers = () => front.paths.filter((path) => path.startsWith('/attestation')).length;
    const before = offers();
    front.edit = (path, { body }) =>
      path.startsWith('/attestation') ? edit(JSON.parse(body), offers() - before) : undefined;
    const { code } = await classify(trust, { url: front.url }).catch((error) => error);
    return [code, offers() - before];
  }
  const REJECTED = 'MEASUREMENT_NOT_TRUSTED';
  expect(await outcome(neither, () => {})).toEqual([REJECTED, 2]);
  const endless = (offer) => ({ body: JSON.stringify({ ...offer, ifRejected: '0'.repeat(64) }) });
  expect(await outcome(neither, endless)).toEqual([REJECTED, 8]);
  const failing = (_, count) => (count > 1 ? { status: 503, body: '' } : undefined);
  expect(await outcome(neither, failing)).toEqual([REJECTED, 2]);
  const forged = (offer) => ({ body: JSON.stringify({ ...offer, evidence: 'AAAA' }) });
  expect(await outcome(relay.clientTrust, forged)).toEqual([
    expect.stringMatching(/MALFORMED|DECODE/),
    1,
  ]);
  expect(front.paths.filter((path) => path.includes('/infer'))).toEqual([]);
});

it('lets go of an enclave that is taken off the list, and takes it back', async () => {
  relay.admit({ trust: both, enclaves: [next.address] });
  expect(await list()).toHaveLength(1);
  await expect(classify(only(old.trust))).rejects.toMatchObject({
    code: 'MEASUREMENT_NOT_TRUSTED',
  });
  relay.admit({ trust: both, enclaves: [old.address, next.address] });
  await until(async () => (await list()).every(({ state }) => state === 'serving'));
  await classify(only(old.trust));
});

it('tells an enclave of its last receipt before it lets it go', async () => {
  const { old, next, both, relay, only } = await keep(twoReleases());
  const client = createClient({ url: relay.url, trust: only(old.trust) });
  await client.classify('hi');
  // So that no acknowledgement goes for having waited.
  vi.useFakeTimers({ toFake: ['setTimeout'] });
  await client.classify('hi').finally(() => vi.useRealTimers());
  relay.admit({ trust: both, enclaves: [next.address] });
  relay.admit({ trust: both, enclaves: [old.address, next.address] });
  const links = () => old.events.filter(({ event }) => event === 'relay_connected');
  await until(() => links().length === 2);
  expect(links()[1].resent).toBe(0);
});

it("retires for the operator alone, and a model's last enclave only if told to", async () => {
  expect((await retire(old, '', {})).status).toBe(401);
  expect((await fetch(`${relay.url}/enclaves`)).status).toBe(401);
  expect((await retire(old, '0')).status).toBe(404);
  const tailOf = async (...given) => (await (await retire(...given)).json()).enclaves[0].tail;
  await until(async () => (await tailOf(old)) === 'closed');
  expect(await tailOf(old)).toBe('closed');
  expect((await retire(next)).status).toBe(400);
  await classify(relay.clientTrust, { fetch: askingOnce });
  await until(async () => (await tailOf(next, '&last=true')) === 'closed');
  expect(await auditLog(relay.url, relay.clientTrust, { allowOpen: [] })).toMatchObject({
    ok: true,
    enclaves: [{ tail: 'closed' }, { tail: 'closed' }],
  });
});

it('waits for a stream before it retires its enclave', async () => {
  const model = await pullTinyDecoder(scratch.folder());
  const { old, relay, only, retire } = await keep(twoReleases({ model }));
  const state = async () => (await (await retire(old)).json()).enclaves[0];
  // The frames take some seconds to carry so many log probabilities.
  const request = { max_tokens: 24, logprobs: true, top_logprobs: 20 };
  let during;
  const { complete } = await createClient({ url: relay.url, trust: only(old.trust) }).chat(
    { messages: [{ role: 'user', content: 'go on' }], ...request },
    {
      onText() {
        during ??= state();
      },
    },
  );
  expect([complete, await during]).toMatchObject([true, { inHand: 1, tail: null }]);
  await until(async () => (await state()).tail === 'closed');
});
