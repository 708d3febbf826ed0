import { once } from 'node:events';
import { lstat, unlink } from 'node:fs/promises';
import { createConnection, type Server, type Socket } from 'node:net';
import { messageOf, ServiceError } from '../protocol/errors.js';
import { type Address, formatAddress } from './address.js';

const CONNECT_TIMEOUT_MS = 5000;

/** Loaded on demand: it needs Linux and a native module. */
const vsock = (): Promise<typeof import('./vsock.js')> => import('./vsock.js');

export async function connect(address: Address): Promise<Socket> {
  try {
    return await dial(address, AbortSignal.timeout(CONNECT_TIMEOUT_MS));
  } catch (cause) {
    const message = `cannot connect to ${formatAddress(address)}: ${messageOf(cause)}`;
    throw new ServiceError('LINK_CLOSED', message, { cause });
  }
}

/** Gives the address that was bound, which differs from `address` if its port is 0. */
export async function listen(server: Server, address: Address): Promise<Address> {
  try {
    return await bind(server, address);
  } catch (cause) {
    const message = `cannot listen on ${formatAddress(address)}: ${messageOf(cause)}`;
    throw new ServiceError('LISTEN_FAILED', message, { cause });
  }
}

async function dial(address: Address, signal: AbortSignal): Promise<Socket> {
  if (address.kind === 'vsock') return (await vsock()).connectVsock(address, signal);
  const socket = createConnection(address);
  try {
    await once(socket, 'connect', { signal });
    return socket;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

async function bind(server: Server, address: Address): Promise<Address> {
  if (address.kind === 'vsock') return (await vsock()).listenVsock(server, address);
  if (address.kind === 'unix' && (await isAbandoned(address.path))) await unlink(address.path);
  await once(server.listen(address), 'listening');
  const bound = server.address();
  return address.kind === 'tcp' && bound !== null && typeof bound === 'object'
    ? { ...address, port: bound.port }
    : address;
}

/** A killed process leaves its socket file behind. */
async function isAbandoned(path: string): Promise<boolean> {
  const file = await lstat(path).catch(() => undefined);
  if (!file?.isSocket()) return false;
  const probe = createConnection({ path });
  try {
    await once(probe, 'connect');
    return false;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ECONNREFUSED';
  } finally {
    probe.destroy();
  }
}
