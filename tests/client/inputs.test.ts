// Trust files and API keys in the forms in which programs have them.
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import * as airlock from '../../client/index.js';
import { startProxy } from '../../client/proxy/server.js';
import { serializeTrust } from '../../verifier/trust.js';
import { useScratch } from '../support/scratch.js';
import { testStack } from '../support/stack.js';

const scratch = useScratch();
let stack;
let url;
let bundle;
let file;

beforeAll(async () => {
  stack = await testStack(scratch.folder());
  ({ url } = stack);
  ({ bundle } = await stack.client.classify('hello'));
  file = JSON.parse(serializeTrust(stack.trust));
});
afterAll(() => stack.close());

describe.each(
  Object.entries({
    createClient: async (trust) =>
      (await airlock.createClient({ url, trust }).classify('a')).report.ok,
    verifyBundle: async (trust) => (await airlock.verifyBundle(bundle, trust)).ok,
    verifyBundles: async (trust) =>
      (await airlock.verifyBundles([{ file: 'one', read: () => bundle }], trust)).ok,
    verifyEvidence: async (trust) => (await airlock.verifyEvidence(bundle.evidence, { trust })).ok,
    auditLog: async (trust) => (await airlock.auditLog(url, trust)).ok,
    createLogFollower: async (trust) =>
      (await airlock.createLogFollower({ url, trust }).update()).size > 0,
    pinReleases: async (trust) => (await airlock.pinReleases(url, trust)).models[0].length === 32,
    async startProxy(trust) {
      const proxy = await startProxy({ url, trust, port: 0 });
      return (await proxy.client.models().finally(proxy.close)).length === 1;
    },
  }),
)('%s', (_, use) => {
  it('takes a trust file from JSON.parse, or as text', async () => {
    expect([await use(file), await use(JSON.stringify(file))]).toEqual([true, true]);
  });

  it('gives no verdict on a trust that is misspelt, half parsed or empty', async () => {
    for (const trust of [
      { ...file, model: [] },
      { ...stack.trust, models: file.models },
      { ...file, models: [], logKeys: [], actaKeys: [] },
      {},
    ])
      await expect(use(trust)).rejects.toMatchObject({ code: 'TRUST_INVALID' });
  });
});

it.each(['key\n', 'key\r\n', '\uFEFFkey', Buffer.from('key\n')])('takes the API key %j', (key) => {
  expect(airlock.apiKeyCredentials(key)()).toEqual({ Authorization: 'Bearer key' });
});

it.each([
  [undefined, /is empty/],
  ['\n', /is empty/],
  ['one\ntwo', /on one line/],
])('refuses the API key %j', (key, message) => {
  expect(() => airlock.apiKeyCredentials(key)).toThrow(message);
});

it('names a fault in `headers`, and does not quote the secret', async () => {
  const client = (headers) => airlock.createClient({ url, trust: file, headers });
  expect(() => client({ Authorization: 'Bearer key' })).toThrow(/must be a function/);
  const error = await client(() => ({ Authorization: 'Bearer se\ncret' }))
    .models()
    .catch((e) => e);
  expect(error).toMatchObject({ code: 'USAGE', message: expect.not.stringContaining('cret') });
});
