import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { afterAll, expect, it } from 'vitest';
import { textRequest } from '../../client/session/bodies.js';
import {
  dataWithDisk,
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
import { testEnclave, testRelay } from '../support/stack.js';

const scratch = useScratch();
const keep = useClosing();
const folder = scratch.folder();
const enclave = await testEnclave({ maxFrameBytes: 200_000, maxNesting: 5 });
const sized = (bytes) => JSON.stringify(textRequest(['a'])).padEnd(bytes);
afterAll(() => enclave.close(0));

async function limited(limits) {
  const { data, disk } = await dataWithDisk(folder);
  const relay = await keep(testRelay(folder, enclave, { data, limits }));
  await until(
    () => relay.events.some(({ event }) => event === 'evidence_logged') && disk.waiting === 0,
  );
  return { ...relay, disk };
}

/** Sends `text` as it is. `heard` resolves with all that came back, once the relay hangs up. */
async function raw({ address }, text) {
  const socket = connect(address).setEncoding('latin1');
  const caller = { socket, text: '', close: () => socket.destroy() };
  socket
    .on('error', () => {})
    .on('data', (part) => {
      caller.text += part;
    });
  await once(socket, 'connect');
  socket.write(text);
  caller.heard = new Promise((resolve) => socket.on('close', () => resolve(caller.text)));
  await keep(caller);
  return caller;
}
const head = (length) => `POST ${INFER} HTTP/1.1\r\nHost: a\r\nContent-Length: ${length}\r\n\r\n`;
const LIVE = 'GET /v2/health/live HTTP/1.1\r\nHost: a\r\n\r\n';

it('refuses a body over the limit, declared or not', async () => {
  const { url } = await limited({ maxBodyBytes: 1000 });
  expect((await post(url, sized(1000))).status).toBe(200);
  expect(await refusal(post(url, sized(1001)))).toEqual([413, 'TOO_LARGE', null]);
  const body = new Blob([sized(5000)]).stream();
  const streamed = fetch(url + INFER, { method: 'POST', body, duplex: 'half' });
  expect(await refusal(streamed)).toEqual([413, 'TOO_LARGE', null]);
});

it("keeps to the enclave's limits on frames and nesting, and the link stays up", async () => {
  const { url, events } = await limited();
  expect((await post(url, sized(195_000))).status).toBe(200);
  expect(await refusal(post(url, sized(199_000)))).toEqual([413, 'TOO_LARGE', null]);
  const nested = (depth) =>
    REQUEST.replace('{', `{"parameters":{"x":${'['.repeat(depth)}${']'.repeat(depth)}},`);
  expect((await post(url, nested(3))).status).toBe(200);
  expect(await (await post(url, nested(4))).text()).toContain('deeper than 5');
  expect(events.filter(({ code }) => code === 'LINK_CLOSED')).toEqual([]);
});

it('refuses work beyond the queue, and still answers what it admitted', async () => {
  const { url, disk } = await limited({ maxQueue: 3 });
  const release = disk.stall();
  const admitted = [post(url), post(url), post(url)];
  await until(async () => (await metric(url, 'queue_depth')) === 3);
  expect(await refusal(post(url))).toEqual([503, 'OVERLOADED', '1']);
  release();
  expect((await Promise.all(admitted)).map(({ status }) => status)).toEqual([200, 200, 200]);
});

it('asks no policy, and logs nothing, for work that it has no room for', async () => {
  const { data, disk } = await dataWithDisk(folder);
  const policy = scratch.file(
    'policy.cedar',
    '@rate_limit("2/day") permit (principal, action, resource);',
  );
  const { url, firstAttempt } = await keep(
    testRelay(folder, enclave, { data, policy, limits: { maxQueue: 1 } }),
  );
  await firstAttempt.catch(() => ready(url));
  const release = disk.stall();
  const admitted = post(url);
  await until(async () => (await metric(url, 'queue_depth')) === 1);
  expect(await refusal(post(url))).toEqual([503, 'OVERLOADED', '1']);
  release();
  expect([(await admitted).status, (await post(url)).status]).toEqual([200, 200]);
});

it('refuses bodies beyond its buffer, and gets the room back from callers who leave', async () => {
  const relay = await limited({ maxBodyBytes: 9000, maxBufferedBytes: 10_000 });
  const status = async () => (await post(relay.url, sized(4000))).status;
  const hog = await raw(relay, head(9000) + ' '.repeat(8000));
  await until(async () => (await status()) === 503);
  hog.close();
  await until(async () => (await status()) === 200);

  // The second response waits behind the first, which waits for the disk.
  const release = relay.disk.stall();
  const pipelined = await raw(relay, head(200) + sized(200) + head(7000) + sized(7000));
  await until(async () => (await metric(relay.url, 'queue_depth')) === 2);
  pipelined.close();
  release();
  await until(async () => (await status()) === 200);
});

it('tells a connection beyond the limit to come back', async () => {
  const relay = await limited({ maxConnections: 2 });
  const seated = [await raw(relay, LIVE), await raw(relay, LIVE)];
  await until(() => seated.every(({ text }) => text.includes('200 OK')));
  const other = LIVE.replace('/health/live', '');
  expect(await (await raw(relay, other)).heard).toMatch(/^HTTP\/1.1 503 .*Retry-After: 1/s);
  seated[0].close();
  await until(async () => (await fetch(`${relay.url}/v2`)).ok);
});

it('cuts off clients that send too slowly', async () => {
  const relay = await limited({ clientTimeoutMs: 200 });
  const slow = await Promise.all(['POST /v2', `${head(100)}{`].map((text) => raw(relay, text)));
  for (const { heard } of slow) expect(await heard).toMatch(/^HTTP\/1.1 408/);
});

it('cuts off a client that does not read', async () => {
  const relay = await limited({ clientTimeoutMs: 300 });
  const deaf = await raw(relay, '');
  const ask = () => deaf.socket.write('GET /log/entries HTTP/1.1\r\nHost: a\r\n\r\n'.repeat(10));
  deaf.socket.pause();
  await until(() => deaf.socket.destroyed || void ask());
  expect(deaf.socket.errored.code).toMatch(/EPIPE|ECONNRESET/);
});

it('starts only so many pipelined requests at once', async () => {
  const caller = await raw(await limited(), LIVE.repeat(20));
  await until(() => caller.text.match(/HTTP\/1.1 /g)?.length === 20);
  expect(caller.text.match(/200 OK/g)).toHaveLength(16);
});

it.each([
  ['junk', '\0\x01junk\r\n\r\n', 400],
  ['bad percent-encoding', 'POST /v2/models/%zz/infer HTTP/1.0\r\n\r\n', 400],
  ['a nonce that is not hex', `POST ${INFER} HTTP/1.0\r\nAir-Nonce: xyz\r\n\r\n`, 400],
  [
    'a ciphertext that is none',
    `POST ${INFER} HTTP/1.0\r\nEhbp-Encapsulated-Key: ${'11'.repeat(32)}\r\nContent-Length: 2\r\n\r\nab`,
    400,
  ],
  ['the wrong method', `GET ${INFER} HTTP/1.0\r\n\r\n`, 405],
  ['a write with no token', 'POST /policy/reload HTTP/1.0\r\n\r\n', 401],
  [
    'a write with a wrong token',
    'POST /policy/reload HTTP/1.0\r\nAuthorization: Bearer wrong\r\n\r\n',
    401,
  ],
  ['a size that no log has', 'GET /log/consistency?from=2 HTTP/1.0\r\n\r\n', 400],
  ['a size of 65 bits', 'GET /log/consistency?from=36893488147419103232 HTTP/1.0\r\n\r\n', 400],
  ['an unknown entry', `GET /log/entries/${'00'.repeat(32)} HTTP/1.0\r\n\r\n`, 404],
  ['a chunk that is not full yet', 'GET /log/chunks/entries/0 HTTP/1.0\r\n\r\n', 404],
  ['a chunk under a second name', 'GET /log/chunks/entries/00.1 HTTP/1.0\r\n\r\n', 404],
])('answers %s with an error, and lives', async (_, text, status) => {
  const relay = await limited();
  const heard = await (await raw(relay, text)).heard;
  expect(heard).toMatch(new RegExp(`^HTTP/1.1 ${status} `));
  expect(heard).not.toContain('immutable');
  expect((await post(relay.url)).status).toBe(200);
});

it("serves a receipt under AIR's media type, and no other entry", async () => {
  const { url } = await limited();
  const receipt = Buffer.from((await post(url)).headers.get('Air-Receipt'), 'base64url');
  const { entries } = await (await fetch(`${url}/log/entries?start=0&count=1`)).json();
  const typeOf = async (hash) =>
    (await fetch(`${url}/log/entries/${hash}`)).headers.get('Content-Type');
  expect(await typeOf(createHash('sha256').update(receipt).digest('hex'))).toBe(
    'application/eat+cwt',
  );
  expect(await typeOf(entries[0].hash)).toBe('application/octet-stream');
});

it('lets caches keep chunks, and nothing that changes', async () => {
  const { url } = await limited();
  const caching = async (path) => (await fetch(url + path)).headers.get('Cache-Control');
  expect(await caching('/log/chunks/entries/0.1')).toContain('immutable');
  expect(await caching('/log/chunks/nodes/0.1')).toContain('immutable');
  expect(await caching('/log/checkpoint')).toBe('no-store');
});
