// One source takes all that it can, and others are served all the same.
import { afterAll, describe, expect, it } from 'vitest';
import { auditLog } from '../../client/audit/audit.js';
import { createClient } from '../../client/session/client.js';
import { times } from '../support/history.js';
import {
  dataWithDisk,
  INFER,
  metric,
  post,
  REQUEST,
  ready,
  until,
  useClosing,
} from '../support/relay.js';
import { useScratch } from '../support/scratch.js';
import { callFrom, canBind, deafSockets } from '../support/sources.js';
import { testEnclave, testRelay } from '../support/stack.js';

const scratch = useScratch();
const keep = useClosing();
const [folder, enclave] = [scratch.folder(), await testEnclave()];
const [FLOODER, OTHER] = [2, 3];
const CHALLENGE = `challenge=${'ab'.repeat(32)}`;
const get = (path) => `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`;
const statuses = async (calls) => (await Promise.all(calls)).map(({ status }) => status);
afterAll(() => enclave.close(0));

async function start(options) {
  const { data, disk } = await dataWithDisk(folder);
  const relay = await keep(testRelay(folder, enclave, { data, ...options }));
  await relay.firstAttempt.catch(() => ready(relay.url));
  const infer = (host, more) => callFrom(host, relay.url + INFER, { body: REQUEST, ...more });
  return { ...relay, disk, infer, ask: (host, path) => callFrom(host, relay.url + path) };
}

/** Asks a hundred times a second, and resolves once it has been refused. */
async function flood(ask) {
  const seen = [];
  const once = () => ask().then((reply) => seen.push(reply));
  times(60, once);
  const timer = setInterval(once, 10);
  await keep({ close: () => clearInterval(timer) });
  await until(() => seen.some(({ status }) => status === 429));
  return seen;
}

describe.skipIf(!canBind)('beside a source that', () => {
  it('asks for 100 challenges a second, 20 of 20 new clients get theirs', async () => {
    const { ask } = await start();
    await flood(() => ask(FLOODER, `/attestation?${CHALLENGE}`));
    const clients = [...Array(20).keys()].map((n) =>
      ask(10 + (n % 10), `/attestation?${CHALLENGE}`),
    );
    expect(await statuses(clients)).toEqual(Array(20).fill(200));
  });

  it('asks for 100 tallies a second, and is refused, a strict audit passes', async () => {
    const { url, ask, clientTrust } = await start();
    const seen = await flood(() => ask(FLOODER, `/log/tallies?${CHALLENGE}`));
    expect(seen.find(({ status }) => status === 429).headers['retry-after']).toBe('1');
    expect((await auditLog(url, clientTrust, { allowOpen: [] })).ok).toBe(true);
  });

  describe('never reads', () => {
    async function withPages(limits) {
      const relay = await start({ limits });
      while ((await metric(relay.url, 'log_entries')) < 256)
        await Promise.all(times(64, () => post(relay.url)));
      return relay;
    }

    it('on 21 pipelining sockets, even its own address gets health, answers and the log', async () => {
      const relay = await withPages();
      const deaf = await keep(deafSockets(1, relay.address, 21));
      // The system's own buffers take the first few megabytes of each.
      for (let round = 0; round < 4; round++) {
        deaf.send(get('/log/entries').repeat(16));
        await relay.ask(1, '/v2');
      }
      const paths = ['/v2/health/live', '/v2/health/ready', '/log/entries'];
      expect(await statuses(paths.map((path) => relay.ask(1, path)))).toEqual([200, 200, 200]);
      const client = createClient({ url: relay.url, trust: relay.clientTrust });
      expect((await client.classify('hello')).report.ok).toBe(true);
    });

    it('and has filled the room for reading, only its own long reads are refused', async () => {
      const relay = await withPages({ maxBodyBytes: 1000, maxBufferedBytes: 100_000 });
      const deaf = await keep(deafSockets(1, relay.address, 1));
      await until(async () => {
        deaf.send(get('/log/entries').repeat(8));
        return (await relay.ask(1, '/log/entries')).status === 503;
      });
      expect((await relay.ask(OTHER, '/log/entries')).status).toBe(200);
      const client = createClient({ url: relay.url, trust: relay.clientTrust });
      expect((await client.classify('hello')).report.ok).toBe(true);
      deaf.close();
      await until(async () => (await relay.ask(1, '/log/entries')).status === 200);
    });
  });

  it('has the whole queue, another attests and is answered', async () => {
    const { url, disk, infer, ask } = await start({ limits: { maxQueue: 8 } });
    const release = disk.stall();
    await keep({ close: release });
    const admitted = times(8, () => infer(FLOODER));
    await until(async () => (await metric(url, 'queue_depth')) === 8);
    expect(await statuses([infer(FLOODER), ask(OTHER, `/attestation?${CHALLENGE}`)])).toEqual([
      503, 200,
    ]);
    admitted.push(infer(OTHER));
    await until(async () => (await metric(url, 'queue_depth')) === 9);
    expect((await infer(OTHER)).status).toBe(503);
    release();
    expect(await statuses(admitted)).toEqual(Array(9).fill(200));
  });

  it('has filled the room for bodies, another is answered, and so is a check of health', async () => {
    const relay = await start({ limits: { maxBodyBytes: 10_000, maxBufferedBytes: 10_000 } });
    const unfinished = `POST ${INFER} HTTP/1.1\r\nHost: a\r\nContent-Length: 10000\r\n\r\n${' '.repeat(9999)}`;
    await keep(deafSockets(FLOODER, relay.address, 1, unfinished));
    await until(async () => (await relay.infer(FLOODER)).status === 503);
    expect(await statuses([relay.infer(OTHER), relay.ask(FLOODER, '/v2/health/ready')])).toEqual([
      200, 200,
    ]);
  });

  it('has every connection, another is answered, and so is a check of health', async () => {
    const relay = await start({ limits: { maxConnections: 8 } });
    await keep(deafSockets(FLOODER, relay.address, 8, get('/v2')));
    await until(async () => (await relay.infer(FLOODER)).status === 503);
    expect(await statuses([relay.infer(OTHER), relay.ask(FLOODER, '/v2/health/live')])).toEqual([
      200, 200,
    ]);
    await keep(deafSockets(FLOODER, relay.address, 30));
    expect(await statuses([relay.infer(OTHER), relay.infer(FLOODER)])).toEqual([200, 0]);
  });

  it('shares a declared proxy, a caller has limits of its own, which no header of its own changes', async () => {
    const policy = scratch.file(
      'a.cedar',
      '@rate_limit("1/day") permit (principal, action, resource);',
    );
    const { url, infer } = await start({ policy, trustedProxy: ['127.0.0.9'] });
    const via = (chain) => ({ headers: { 'X-Forwarded-For': chain } });
    const seen = [];
    for (const [peer, chain] of [
      [9, '192.0.2.1'],
      [9, '192.0.2.2'],
      [9, '192.0.2.3, 192.0.2.1'],
      [OTHER, '192.0.2.4'],
      [OTHER, '192.0.2.5'],
    ])
      seen.push((await infer(peer, via(chain))).status);
    expect(seen).toEqual([200, 200, 429, 200, 429]);
    const tallies = (chain) => callFrom(9, `${url}/log/tallies?${CHALLENGE}`, via(chain));
    await flood(() => tallies('192.0.2.1'));
    expect(await statuses(times(3, () => tallies('192.0.2.2')))).toEqual([200, 200, 200]);
  });
});
