import { afterAll, beforeAll, expect, it, onTestFinished, vi } from 'vitest';
import { createClient } from '../../../client/session/client.js';
import { HEADERS } from '../../../protocol/http.js';
import { enclaveId } from '../../../protocol/identity.js';
import { enclaveLabel } from '../../../verifier/directory/labels.js';
import { operatorOf } from '../../support/directory.js';
import { echoModel, writeFiles } from '../../support/models.js';
import { useScratch } from '../../support/scratch.js';
import { testEnclave, testHardware, testRelay } from '../../support/stack.js';
import { nextRelease } from '../../support/upgrade.js';

const scratch = useScratch();
const hardware = testHardware();
const REQUEST = { inputs: [{ name: 'FLOAT', datatype: 'FP32', shape: [1], data: [1] }] };
const PATIENT = { timeout: 30_000, interval: 5 };
const all = {};
// One log for all tests, since an enclave cannot go on in another.
const data = scratch.folder();

beforeAll(async () => {
  const start = (shape, options) => {
    const folder = scratch.folder();
    writeFiles(folder, { 'echo.onnx': echoModel(['FLOAT'], shape) });
    return testEnclave({ hardware, model: `${folder}/echo.onnx`, modelVersion: '1', ...options });
  };
  [all.first, all.second, all.revoked, all.otherCode, all.otherModel] = await Promise.all([
    start(),
    start(),
    start(),
    start(undefined, { hardware: nextRelease(hardware) }),
    start([1]),
  ]);
});
afterAll(() => Promise.all(Object.values(all).map((enclave) => enclave.close(0))));

const idOf = (name) => enclaveId(all[name].identity.signing_key);
const nameOf = (id) => Object.keys(all).find((name) => idOf(name) === id);

/** A relay that admits all of them, and a client that has called `first` once. */
async function site(names) {
  const { trust } = all.first;
  const models = [all.first, all.otherModel].flatMap((one) => one.trust.models);
  const measurements = [all.first, all.otherCode].flatMap(
    (one) => one.trust.platforms.nitro.measurements,
  );
  const platforms = { nitro: { ...trust.platforms.nitro, measurements } };
  const admitted = (some) => ({
    trust: { ...trust, models, platforms },
    enclaves: some.map((name) => all[name].address),
  });
  const relay = await testRelay(data, all.first, admitted(names));
  onTestFinished(relay.close);
  await relay.firstAttempt;

  const seen = { skipped: 0, asked: [], posts: [], gate: undefined, answer: () => undefined };
  let frozen;
  const client = createClient({
    url: relay.url,
    trust: { ...relay.clientTrust, platforms: trust.platforms },
    clock: () => (frozen ?? Date.now()) + seen.skipped,
    async fetch(url, init) {
      const { pathname, searchParams } = new URL(url);
      const to = nameOf(new Headers(init?.headers).get(HEADERS.enclave));
      if (pathname === '/attestation') seen.asked.push(searchParams.has('challenge'));
      if (to) {
        seen.posts.push(to);
        await seen.gate;
      }
      return (await seen.answer({ url, pathname, to })) ?? fetch(url, init);
    },
  });
  /** Where each of `count` calls went that were all in hand together. */
  async function overlap(count = 2) {
    seen.posts = [];
    seen.gate = vi.waitUntil(() => seen.posts.length >= count, PATIENT);
    const calls = await Promise.allSettled(
      Array.from({ length: count }, () => client.infer(REQUEST)),
    );
    seen.failures = calls.flatMap(({ reason }) => reason?.code ?? []);
    return seen.posts.sort();
  }
  const spreadOut = (peer = 'second') =>
    vi.waitUntil(async () => (await overlap()).includes(peer), PATIENT);
  expect(await overlap(1)).toEqual(['first']);
  frozen = Date.now();
  const keep = (some) => relay.admit(admitted(some));
  return { relay, client, seen, overlap, spreadOut, keep };
}

it('spreads calls that overlap, and keeps a lone caller with one enclave', async () => {
  const { seen, overlap, spreadOut } = await site(['first', 'second']);
  expect(await overlap(1)).toEqual(['first']);
  expect(seen.asked).toEqual([true]);
  await spreadOut();
  expect(await overlap(4)).toEqual(['first', 'first', 'second', 'second']);
  expect(seen.failures).toEqual([]);
  expect(await overlap(1)).toEqual(['first']);
  expect(seen.asked.filter(Boolean)).toHaveLength(2);
});

it('asks a relay with one enclave once a minute, and with no challenge', async () => {
  const { seen, overlap } = await site(['first']);
  await overlap();
  expect(seen.asked).toEqual([true]);
  seen.skipped = 60_000;
  await overlap();
  await vi.waitUntil(() => seen.asked.length > 1, PATIENT);
  await overlap();
  expect(seen.asked).toEqual([true, false]);
});

it('passes over other code, and another model of the same name and version', async () => {
  const { seen, overlap, spreadOut } = await site(['first', 'otherCode', 'otherModel', 'second']);
  await spreadOut();
  // Each of the three is hinted at and challenged, and the last hint is of a known one.
  await vi.waitUntil(() => seen.asked.length === 8, PATIENT);
  expect(await overlap(4)).toEqual(['first', 'first', 'second', 'second']);
});

it('sends nothing to a peer whose evidence does not answer its challenge', async () => {
  const { seen, overlap, spreadOut } = await site(['first', 'second']);
  let replayed = 0;
  seen.answer = async ({ url, pathname }) => {
    if (pathname !== '/attestation' || !/challenge=/.test(url)) return undefined;
    const reply = await fetch(String(url).replace(/challenge=\w+/, `challenge=${'00'.repeat(32)}`));
    replayed += 1;
    return reply;
  };
  await overlap();
  await vi.waitUntil(() => replayed === 1, PATIENT);
  for (let round = 0; round < 5; round++) expect(await overlap()).toEqual(['first', 'first']);
  expect(seen.failures).toEqual([]);
  // It was the evidence alone that kept it out.
  seen.answer = () => undefined;
  seen.skipped = 60_000;
  await spreadOut();
});

it('stops sending to a revoked peer as soon as it would to the first', async () => {
  const { relay, seen, overlap, spreadOut } = await site(['first', 'revoked']);
  await spreadOut('revoked');
  await operatorOf(relay).put(enclaveLabel(idOf('revoked')), 'revoked');
  seen.skipped = 10_000;
  for (let round = 0; round < 5; round++) expect(await overlap()).toEqual(['first', 'first']);
  expect(seen.failures).toEqual([]);
});

it('goes on with a peer that is still not revoked', async () => {
  const { seen, spreadOut } = await site(['first', 'second']);
  await spreadOut();
  seen.skipped = 10_000;
  await spreadOut();
  expect(seen.asked.filter(Boolean)).toHaveLength(2);
});

it('rests a peer that fails, and forgets one that has gone', async () => {
  const { keep, seen, overlap, spreadOut } = await site(['first', 'second']);
  await spreadOut();
  seen.answer = ({ to }) => (to === 'second' ? new Response('', { status: 503 }) : undefined);
  expect([await overlap(), await overlap()]).toEqual([
    ['first', 'second'],
    ['first', 'first'],
  ]);

  seen.answer = () => undefined;
  seen.skipped = 1000;
  keep(['first']);
  expect(await overlap()).toEqual(['first', 'first', 'second']);
  expect(seen.failures).toEqual([]);
  expect(await overlap()).toEqual(['first', 'first']);
});

it('does not send again to a peer that has gone, though the appraisal was renewed meanwhile', async () => {
  const { client, seen, overlap, spreadOut } = await site(['first', 'second']);
  seen.skipped = 5000;
  await spreadOut();
  seen.answer = async ({ pathname, to }) => {
    if (!pathname.endsWith('/infer')) return undefined;
    if (to === 'first') return void (await vi.waitUntil(() => seen.posts.length === 4, PATIENT));
    if (seen.posts.length === 2) {
      seen.skipped = 10_000;
      await client.metadata();
    }
    return new Response('', { status: 422 });
  };
  expect(await overlap()).toEqual(['first', 'first', 'first', 'second']);
  expect(seen.failures).toEqual([]);
});
