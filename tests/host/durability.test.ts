// No answer without a durable receipt, and no receipt lost.
import { expect, it } from 'vitest';
import { auditLog } from '../../client/audit/audit.js';
import { createLogFollower } from '../../client/log/follower.js';
import { createClient } from '../../client/session/client.js';
import { rejectionOf } from '../support/errors.js';
import { dataWithDisk, metric, post, ready, refusal, until, useClosing } from '../support/relay.js';
import { useScratch } from '../support/scratch.js';
import { testEnclave, testRelay } from '../support/stack.js';
import { tapLink } from '../support/tap.js';

const scratch = useScratch();
const keep = useClosing();
const audit = (relay) => auditLog(relay.url, relay.clientTrust);

async function stack(enclaveOptions) {
  const folder = scratch.folder();
  const enclave = await keep(testEnclave(enclaveOptions));
  const tap = await tapLink(enclave.address);
  await keep(tap);
  const { data, disk } = await dataWithDisk(folder);
  const relay = await keep(testRelay(folder, enclave, { data, enclaves: [tap.address] }));
  await relay.firstAttempt;
  await until(() => disk.waiting === 0);
  return { folder, enclave, tap, disk, relay };
}

it('holds answers back until their commit is done, and commits those that wait as one', async () => {
  const { relay, disk } = await stack();
  const commits = await metric(relay.url, 'log_commit_seconds_count');
  const release = disk.stall();
  let answered = 0;
  const answers = Array.from({ length: 6 }, () => post(relay.url).finally(() => answered++));
  await until(async () => disk.waiting === 1 && (await metric(relay.url, 'queue_depth')) === 6);
  const tallied = fetch(`${relay.url}/log/tallies?challenge=${'ab'.repeat(16)}`).finally(
    () => answered++,
  );
  await ready(relay.url);
  expect(answered).toBe(0);

  release();
  expect((await Promise.all([...answers, tallied])).map(({ status }) => status)).toEqual(
    Array(7).fill(200),
  );
  expect((await metric(relay.url, 'log_commit_seconds_count')) - commits).toBeLessThan(6);
});

it.each([
  ['fails', 'before'],
  ['is carried out, but reported as failed', 'after'],
])('gives no answer when a commit %s, and logs the receipt once', async (_, when) => {
  const { relay, disk } = await stack();
  disk[when] = () => {
    disk[when] = () => {};
    throw new Error('no space left in /private/folder');
  };
  const response = await post(relay.url);
  expect([response.status, response.headers.get('Air-Receipt')]).toEqual([503, null]);
  expect(await response.text()).not.toContain('private');

  await ready(relay.url);
  expect((await post(relay.url)).status).toBe(200);
  expect(await audit(relay)).toMatchObject({
    ok: true,
    enclaves: [{ receipts: 2, tail: 'current' }],
  });
  expect(await metric(relay.url, 'log_commit_failures_total')).toBe(1);
});

it('tells the callers behind a failed commit to come back, and logs their receipts too', async () => {
  const { relay, disk } = await stack();
  const release = disk.stall();
  const answers = [post(relay.url)];
  await until(() => disk.waiting === 1);
  answers.push(post(relay.url));
  await until(async () => (await metric(relay.url, 'queue_depth')) === 2);
  disk.before = () => {};
  release(Promise.reject(new Error('no space left')));
  expect((await Promise.all(answers)).map(({ status }) => status)).toEqual([503, 503]);
  await until(() => relay.events.some(({ event }) => event === 'enclave_unavailable'));
  await ready(relay.url);
  expect(await audit(relay)).toMatchObject({ ok: true, enclaves: [{ receipts: 2 }] });
});

it('logs the receipts that were on the link when it was cut', async () => {
  const { relay, tap } = await stack();
  tap.muted = true;
  const receipts = () => tap.bytes().toString('latin1').split('spec.cyntrisec.com').length - 1;
  const lost = [post(relay.url), post(relay.url), post(relay.url)];
  await until(() => receipts() === 3);
  tap.cut();
  tap.muted = false;
  for (const answer of lost)
    expect(await refusal(answer)).toEqual([503, 'ENCLAVE_UNAVAILABLE', '1']);
  await ready(relay.url);
  expect(await audit(relay)).toMatchObject({
    ok: true,
    enclaves: [{ receipts: 3, tail: 'current' }],
  });
});

it('logs a tally at intervals, and a final one when the enclave stops', async () => {
  const { relay, enclave } = await stack({ tallySeconds: 0.02 });
  await post(relay.url);
  const before = await metric(relay.url, 'log_entries');
  await until(async () => (await metric(relay.url, 'log_entries')) > before + 1);
  await enclave.close();
  expect(await audit(relay)).toMatchObject({
    ok: true,
    enclaves: [{ receipts: 1, tail: 'closed' }],
  });
});

it('drains: finishes the request in hand, refuses new ones, and logs a tally', async () => {
  const { relay, disk, enclave, folder } = await stack();
  const release = disk.stall();
  const answer = createClient({ url: relay.url, trust: relay.clientTrust }).classify('hello');
  await until(() => disk.waiting === 1);
  const closed = relay.close();
  expect(await refusal(post(relay.url))).toEqual([503, 'ENCLAVE_UNAVAILABLE', '1']);
  expect((await fetch(`${relay.url}/v2/health/ready`)).status).toBe(503);
  expect((await fetch(`${relay.url}/v2/health/live`)).status).toBe(200);
  release();
  expect((await answer).report.ok).toBe(true);
  await closed;

  const reader = await keep(testRelay(folder, enclave, { enclaves: [] }));
  const [summary] = (await audit(reader)).enclaves;
  expect(summary).toMatchObject({ receipts: 1, tail: 'open', countedAt: expect.any(String) });
});

it('refuses an enclave whose receipts went to another log', async () => {
  const { relay, enclave } = await stack();
  await post(relay.url);
  await relay.close();
  const other = await keep(testRelay(scratch.folder(), enclave));
  await until(() => other.events.some(({ code }) => code === 'SEQUENCE_GAP'));
  expect((await post(other.url)).status).toBe(503);
});

it("has a client that keeps a checkpoint refuse a forked log's answer", async () => {
  const { relay, enclave, folder } = await stack();
  const trust = relay.clientTrust;
  const log = createLogFollower({ url: relay.url, trust });
  await createClient({ url: relay.url, trust, log }).classify('hello');
  await relay.close();

  const empty = (await dataWithDisk(scratch.folder())).data;
  const { store, ...keys } = (await dataWithDisk(folder)).data;
  await store.close();
  const restarted = await keep(testEnclave({ hardware: enclave.hardware }));
  const fork = await keep(testRelay(folder, restarted, { data: { ...keys, store: empty.store } }));
  await fork.firstAttempt;
  for (let count = 0; count < 3; count++) await post(fork.url);
  const { url } = fork;
  expect(await rejectionOf(createClient({ url, trust }).classify('hello'))).toBe(null);
  const resumed = createLogFollower({ url, trust, state: log.state() });
  expect(await rejectionOf(createClient({ url, trust, log: resumed }).classify('hello'))).toBe(
    'LOG_FORKED',
  );
});
