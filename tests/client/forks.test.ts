import { afterAll, beforeEach, describe, expect, it } from 'vitest';
import { createClient, verifyBundle } from '../../client/index.js';
import { startProxy } from '../../client/proxy/server.js';
import { rejectionOf } from '../support/errors.js';
import { forkedRelays } from '../support/forks.js';
import { forwarder } from '../support/forwarder.js';
import { post } from '../support/relay.js';
import { useScratch } from '../support/scratch.js';

const scratch = useScratch();
const { relays, trust, close } = await forkedRelays(scratch);
const [one, other] = relays.map(({ url }) => url);
const front = await forwarder(one);
afterAll(() => close(front.close()));
beforeEach(() => {
  Object.assign(front, { target: one, paths: [], dropped: [], edit: (_, reply) => reply });
});

const CONFLICT = /^LOG_(FORKED|ROLLED_BACK)$/;
const client = (options) => createClient({ url: front.url, trust, ...options });
const logRequests = () => front.paths.splice(0).filter((path) => path.startsWith('/log/'));
const entries = async (url) =>
  Number((await (await fetch(`${url}/log/checkpoint`)).json()).entries);
const many = (count, call) => Promise.all(Array.from({ length: count }, call));

async function outgrow(url, rival) {
  while ((await entries(url)) <= (await entries(rival)) + 4) await many(4, () => post(url));
}

describe.each([
  ['a relay that sends steps', []],
  ['a relay that sends none', ['air-log-position']],
])('with %s', (_, dropped) => {
  beforeEach(() => {
    front.dropped = dropped;
  });

  it('ties the three entries of each of many answers at once', async () => {
    const { classify } = client();
    for (const { bundle } of await many(12, () => classify('hello'))) {
      const { ok, warnings } = await verifyBundle(bundle, trust);
      expect([ok, warnings.join()]).toEqual([true, expect.not.stringContaining('fork')]);
    }
  });

  it.each([
    ['longer', [other, one], 'LOG_FORKED'],
    ['shorter', [one, other], 'LOG_ROLLED_BACK'],
  ])('refuses a second log that is %s, and goes on with the first', async (_, urls, code) => {
    await outgrow(...urls);
    const { classify } = client();
    await classify('hello');
    front.target = other;
    expect(await classify('hello').catch((error) => error)).toMatchObject({
      code,
      conflict: { known: expect.any(Uint8Array), offered: expect.any(Uint8Array) },
      report: { checks: expect.arrayContaining([expect.objectContaining({ id: 'log', code })]) },
    });
    front.target = one;
    await classify('hello');
  });

  it("refuses a second log's answer while the log's routes show the first", async () => {
    const { classify } = client();
    await classify('hello');
    front.target = (path) => (/^\/log\/(checkpoint|consistency)/.test(path) ? one : other);
    expect(await rejectionOf(classify('hello'))).toMatch(CONFLICT);
  });

  it('accepts one of two first calls that overlap and reach different logs', async () => {
    const { classify } = client();
    // The first answer is held back until the second, from the other log, has been accepted.
    let second;
    front.edit = async (path, reply) => {
      if (!path.endsWith('/infer') || second) return reply;
      front.target = other;
      second = classify('hello');
      await second;
      front.target = one;
      return reply;
    };
    expect(await rejectionOf(classify('hello'))).toMatch(CONFLICT);
    expect((await second).report.ok).toBe(true);
  });
});

it('asks nothing more of the log, call after call, among those of others', async () => {
  const { classify } = client();
  await classify('hello');
  expect(
    logRequests()
      .map((path) => path.split('/')[2])
      .sort(),
  ).toEqual(['entries', 'inclusion']);
  for (let round = 0; round < 12; round++) {
    await many(round % 4, () => post(one));
    await classify('hello');
  }
  await many(4, () => classify('hello'));
  expect(logRequests()).toEqual([]);
});

it('asks nothing more for an answer that is overtaken by later ones', async () => {
  const { classify } = client();
  await classify('hello');
  logRequests();
  front.edit = async (_, reply) => {
    front.edit = (_, later) => later;
    for (let count = 0; count < 5; count++) await classify('hello');
    return reply;
  };
  await classify('hello');
  expect(logRequests()).toEqual([]);
});

it('fetches what a garbled step should have given', async () => {
  const { classify } = client();
  await classify('hello');
  for (const garble of [
    () => '!',
    (step) => step.slice(0, 40),
    (step) => `${step.slice(0, 60)}AAAA${step.slice(64)}`,
  ]) {
    logRequests();
    front.edit = (_, reply) => {
      const step = reply.headers['air-log-step'];
      if (step) reply.headers['air-log-step'] = garble(step);
      return reply;
    };
    await classify('hello');
    expect(logRequests()).toContain('/log/checkpoint');
  }
});

it('stores its checkpoint before it gives the answer, and resumes from it', async () => {
  const logMemory = { save: (state) => Object.assign(logMemory, { state }) };
  await client({ logMemory }).classify('hello');
  expect(Number(JSON.parse(logMemory.state).entries)).toBe(await entries(one));
  const { state } = logMemory;
  expect(await rejectionOf(client({ logMemory, url: other }).classify('hello'))).toMatch(CONFLICT);
  expect(logMemory.state).toBe(state);
  const failing = { state, save: () => Promise.reject(new Error('disk full')) };
  await expect(client({ logMemory: failing }).classify('hello')).rejects.toThrow('disk full');
});

it("keeps the proxy's checkpoint when its trust is reloaded", async () => {
  const proxy = await startProxy({ url: front.url, trust, port: 0 });
  try {
    expect((await post(proxy.url)).status).toBe(200);
    proxy.reloadTrust(trust);
    front.target = other;
    const refused = await post(proxy.url);
    expect([refused.status, (await refused.json()).code]).toEqual([
      502,
      expect.stringMatching(CONFLICT),
    ]);
  } finally {
    await proxy.close();
  }
});
