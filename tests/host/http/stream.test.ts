import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { setImmediate as turn } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { MAX_UNREAD_BYTES, whenClosed, writeStream } from '../../../host/http/stream.js';
import { listen } from '../../../link/sockets.js';

const REQUEST = 'GET / HTTP/1.1\r\nHost: relay\r\n\r\n';

it.each([
  ['does not read', 1],
  ['waits behind another of its requests', 2],
])('cuts off a caller who %s, and lets the stream finish', async (_, count) => {
  const responses = [];
  const server = createServer((_, response) => {
    if (responses.push(response) === count) server.emit('all');
  });
  const { port } = await listen(server, { kind: 'tcp', host: '127.0.0.1', port: 0 });
  const caller = connect(port, '127.0.0.1').on('error', () => {});
  onTestFinished(() => void server.close(caller.destroy()));
  caller.pause().write(REQUEST.repeat(count));
  await once(server, 'all');

  const response = responses.at(-1);
  const piece = new Uint8Array(16 << 10);
  let [closed, most, finished] = [false, 0, false];
  whenClosed(response, () => {
    closed = true;
  });
  async function* pieces() {
    for (let sent = 0; !closed && sent < 1 << 28; sent += piece.length) {
      yield await turn(piece);
      most = Math.max(most, response.writableLength);
    }
    yield piece;
    finished = true;
  }
  await writeStream(response, pieces());
  expect({ closed, finished }).toEqual({ closed: true, finished: true });
  expect(most).toBeLessThan(MAX_UNREAD_BYTES + 2 * piece.length);
});
