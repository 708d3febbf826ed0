import { connect, createServer } from 'node:net';
import { listen } from '../../link/sockets.js';

/** Stands between a relay and the enclave at `target`: records the link's bytes, and can cut it. */
export async function tapLink(target) {
  const chunks = [];
  const sockets = new Set();
  const tap = { muted: false };
  const server = createServer((relay) => {
    const enclave = connect(target);
    for (const [from, to] of [
      [relay, enclave],
      [enclave, relay],
    ]) {
      sockets.add(from.setNoDelay(true));
      from.on('error', () => {});
      from.on('close', () => sockets.delete(from) && to.destroy());
      from.on('data', (chunk) => {
        if (tap.record) chunks.push(chunk);
        if (!tap.muted || from === relay) to.write(chunk);
      });
    }
  });
  const cut = () => {
    for (const socket of sockets) socket.destroy();
  };
  return Object.assign(tap, {
    address: await listen(server, { kind: 'tcp', host: '127.0.0.1', port: 0 }),
    record: true,
    bytes: () => Buffer.concat(chunks),
    cut,
    close: () => cut(server.close()),
  });
}
