// The image's own socket code, with both ends on the loopback CID.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, listen } from '/rootfs/app/dist/link/sockets.js';

const local = (port) => ({ kind: 'vsock', cid: 1, port });
const failureOf = (promise) =>
  promise.then(
    () => null,
    ({ code, message }) => ({ code, message }),
  );
const descriptors = () => readdirSync('/proc/self/fd').length;
const DATA = randomBytes(8 << 20);

async function withPair(use) {
  const server = createServer({ allowHalfOpen: true });
  const address = await listen(server, local(0));
  const [[accepted], client] = await Promise.all([once(server, 'connection'), connect(address)]);
  try {
    return await use({ accepted, client, address });
  } finally {
    accepted.destroy();
    client.destroy();
    await once(server.close(), 'close');
  }
}

/** Sends to a peer that does not read yet. A write that blocked would never reach the timer. */
async function transfer(from, to) {
  const accepted = from.write(DATA);
  await sleep(500);
  const held = !accepted && from.writableLength > 0 && to.bytesRead < DATA.length / 8;
  from.end();
  return { held, intact: Buffer.concat(await to.toArray()).equals(DATA) };
}

async function echo({ accepted, client }) {
  accepted.pipe(accepted);
  // Half closed: the answer must still arrive.
  client.end(DATA);
  return Buffer.concat(await client.toArray()).equals(DATA);
}

function flagsOf(socket) {
  const flags = /flags:\s*(\d+)/.exec(
    readFileSync(`/proc/self/fdinfo/${socket._handle.fd}`, 'utf8'),
  )[1];
  const [nonBlocking, closeOnExec] = [0o4000, 0o2000000].map(
    (bit) => (Number.parseInt(flags, 8) & bit) > 0,
  );
  return { nonBlocking, closeOnExec };
}

async function failures({ address }) {
  return {
    refused: await failureOf(connect(local(4000))),
    taken: await failureOf(listen(createServer(), address)),
  };
}

export async function observe() {
  const flags = await withPair(({ client, accepted }) => [client, accepted].map(flagsOf));
  const before = descriptors();
  return {
    flags,
    toServer: await withPair(({ client, accepted }) => transfer(client, accepted)),
    toClient: await withPair(({ client, accepted }) => transfer(accepted, client)),
    echoed: await withPair(echo),
    ...(await withPair(failures)),
    leaked: descriptors() - before,
  };
}
