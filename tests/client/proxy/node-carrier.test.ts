// Node's HTTP client must meet a relay that misbehaves as `fetch` does.
import { once } from 'node:events';
import { createServer } from 'node:http';
import * as net from 'node:net';
import { text } from 'node:stream/consumers';
import { afterAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { nodeCarrier } from '../../../client/proxy/node-carrier.js';
import { listen } from '../../../link/sockets.js';
import { EMPTY, fromUtf8, utf8 } from '../../../protocol/bytes.js';
import { HEADERS, MAX_RESPONSE_BYTES } from '../../../protocol/http.js';
import { relayApi } from '../../../protocol/remote/relay-api.js';
import { rejectionOf } from '../../support/errors.js';

const routes = {
  '/echo': async (request, response) =>
    response
      .writeHead(418, { 'X-Seen': `${request.headers.one} ${request.headers.two}` })
      .end(await text(request)),
  '/port': ({ socket }, response) => response.end(String(socket.remotePort)),
  '/moved': (_, response) => response.writeHead(307, { Location: '/port' }).end(),
  '/cut': ({ socket }) => socket.end('HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf'),
  '/dropped': ({ socket }) => socket.destroy(),
  '/upgraded': ({ socket }) =>
    socket.write('HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade: other\r\n\r\n'),
  '/long': (_, response) => response.end(Buffer.alloc(MAX_RESPONSE_BYTES + (2 << 20))),
  '/silent': () => {},
  '/stalled': (_, response) => response.writeHead(200, { [HEADERS.stream]: '00' }).write('a'),
};
const server = createServer((request, response) => routes[request.url](request, response));
const { port } = await listen(server, { kind: 'tcp', host: '127.0.0.1', port: 0 });
afterAll(() => server.close().closeAllConnections());

/** Resolves once the next request has come, with the end of its connection. */
const arrival = () =>
  new Promise((resolve) =>
    server.once('request', ({ socket }) =>
      resolve({ closed: new Promise((closed) => socket.once('close', closed)) }),
    ),
  );

describe.each([
  ['fetch', fetch],
  ['node:http', nodeCarrier],
])('%s', (_, carrier) => {
  const relay = relayApi(`http://127.0.0.1:${port}`, carrier, () => ({ ONE: 'mine', Two: '2' }));

  it("carries a body and headers both ways, the client's own over the caller's", async () => {
    const body = 'long '.repeat(100_000);
    const reply = await relay.post('/echo', { One: '1' }, utf8(body));
    expect([reply.status, reply.headers.get('x-SEEN')]).toEqual([418, '1 2']);
    expect([reply.headers.has('constructor'), reply.headers.get('Absent')]).toEqual([false, null]);
    expect(fromUtf8(reply.body) === body).toBe(true);
  });

  it('keeps its connections', async () => {
    const ports = new Set();
    for (let turn = 0; turn < 6; turn++) ports.add(fromUtf8(await relay.get('/port')));
    expect(ports.size).toBeLessThan(4);
  });

  it.each(['/moved', '/cut', '/dropped', '/upgraded', '/long'])(
    'gets no answer from %s',
    async (path) => {
      expect(await rejectionOf(relay.get(path))).toBe('RELAY_UNREACHABLE');
    },
  );

  it.each(['/silent', '/stalled'])('leaves %s when the caller does', async (path) => {
    const [caller, arrived] = [new AbortController(), arrival()];
    const outcome = relay.post(path, {}, EMPTY, caller.signal).catch((reason) => reason);
    const { closed } = await arrived;
    await relay.get('/port');
    caller.abort('gone');
    expect(await outcome).toBe('gone');
    await closed;
  });

  it('gives up on a relay that is silent, before its answer or inside a stream', async () => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => vi.useRealTimers());
    const arrived = arrival();
    const silent = expect(relay.get('/silent')).rejects.toThrow('nothing came in 90 seconds');
    await arrived;
    await vi.advanceTimersByTimeAsync(90_000);
    await silent;

    const { stream } = await relay.post('/stalled', { [HEADERS.trailer]: 'proof' }, EMPTY);
    expect(fromUtf8(await stream.read())).toBe('a');
    const stalled = expect(stream.read()).rejects.toThrow('in time');
    await vi.advanceTimersByTimeAsync(30_000);
    await stalled;
  });
});

it('waits ten seconds for a connection, and longer for an answer on it', async () => {
  const mute = net.createServer((socket) => socket.resume());
  const address = await listen(mute, { kind: 'tcp', host: '127.0.0.1', port: 0 });
  onTestFinished(() => void mute.close());
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => vi.useRealTimers());
  for (const [scheme, reason] of [
    ['https', 'no connection in 10 seconds'],
    ['http', 'nothing came in 90 seconds'],
  ]) {
    const relay = relayApi(`${scheme}://127.0.0.1:${address.port}`, nodeCarrier);
    const failed = expect(relay.get('/')).rejects.toThrow(reason);
    const [socket] = await once(mute, 'connection');
    await once(socket, 'data');
    await vi.advanceTimersByTimeAsync(90_000);
    await failed;
  }
});
