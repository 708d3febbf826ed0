// Sends large and small messages each way over vsock, and one over TCP, with the code under argv[2].
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';

// On any other machine, a vsock address may lead to a real hypervisor.
if (!readFileSync('/proc/cmdline', 'utf8').includes('airlock_test_guest'))
  throw new Error('this runs only in the guest that tests/system/vm boots');

const load = (path) => import(`${process.argv[2]}/dist/${path}`);
const { Channel } = await load('link/channel.js');
const { connect, listen } = await load('link/sockets.js');
const { bytes } = await load('protocol/schema.js');

const MESSAGES = [2 << 20, 1, ...Array(12).fill(20_000), 0].map((length) => randomBytes(length));

async function pair(address) {
  const server = createServer();
  const bound = await listen(server, address);
  const [[accepted], client] = await Promise.all([once(server, 'connection'), connect(bound)]);
  return [client, accepted];
}

/** Leaves the sockets open, so that no descriptor is used twice. */
async function carries(from, to, messages) {
  for (const message of messages) from.send(message);
  const received = to.messages();
  for (const message of messages) if (!message.equals((await received.next()).value)) return false;
  return true;
}

const sockets = [
  ...(await pair({ kind: 'vsock', cid: 1, port: 0 })),
  ...(await pair({ kind: 'tcp', host: '127.0.0.1', port: 0 })),
];
const ends = sockets.map((socket) => new Channel(socket, bytes(), { heartbeatMs: 600_000 }));
const intact = {
  client: await carries(ends[0], ends[1], MESSAGES),
  accepted: await carries(ends[1], ends[0], MESSAGES),
  tcp: await carries(ends[2], ends[3], MESSAGES.slice(0, 1)),
};
const [client, accepted, tcp] = sockets.map((socket) => socket._handle.fd);
const seen = { version: process.versions.node, descriptors: { client, accepted, tcp }, intact };
process.stdout.write(JSON.stringify(seen), () => process.exit(0));
