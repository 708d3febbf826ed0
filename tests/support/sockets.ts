import { once } from 'node:events';
import { createServer } from 'node:net';
import { onTestFinished } from 'vitest';
import { connect, listen } from '../../link/sockets.js';

/** Both ends of a connection on loopback. */
export async function socketPair() {
  const server = createServer();
  const address = await listen(server, { kind: 'tcp', host: '127.0.0.1', port: 0 });
  const [[far], near] = await Promise.all([once(server, 'connection'), connect(address)]);
  server.close();
  far.on('error', () => {});
  onTestFinished(() => [near, far].map((socket) => socket.destroy()));
  return [near, far];
}
