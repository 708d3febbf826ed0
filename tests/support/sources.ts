// Callers at addresses of their own. All of 127.0.0.0/8 is loopback, on Linux.
import { once } from 'node:events';
import { request } from 'node:http';
import { connect, createServer } from 'node:net';
import { text } from 'node:stream/consumers';

export const canBind = await once(createServer().listen(0, '127.0.0.2').unref(), 'listening').then(
  () => true,
  () => false,
);

/** One request from 127.0.0.`host`, on a connection of its own. A dropped one has the status 0. */
export function callFrom(host, url, { body, headers } = {}) {
  const options = { localAddress: `127.0.0.${host}`, agent: false, headers };
  return new Promise((resolve) => {
    request(url, { ...options, method: body === undefined ? 'GET' : 'POST' }, async (reply) =>
      resolve({ status: reply.statusCode, headers: reply.headers, body: await text(reply) }),
    )
      .on('error', () => resolve({ status: 0 }))
      .end(body);
  });
}

/** `count` connections from 127.0.0.`host`, which send `sent` and never read. */
export async function deafSockets(host, { port }, count, sent = '') {
  const sockets = [];
  while (sockets.length < count) {
    const socket = connect({ host: '127.0.0.1', port, localAddress: `127.0.0.${host}` });
    await once(socket.pause(), 'connect');
    sockets.push(socket.on('error', () => {}));
    socket.write(sent);
  }
  return {
    send: (more) => sockets.map((socket) => socket.write(more)),
    close: () => sockets.map((socket) => socket.destroy()),
  };
}
