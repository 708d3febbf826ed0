// AF_VSOCK as ordinary Node sockets. Node refuses a vsock descriptor, but once it has taken a
// Unix one it only reads, writes and accepts, and those calls are the same for both families.
import { once } from 'node:events';
import { type Server, Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { VsockAddress } from './address.js';
import { libc, systemError } from './libc.js';
import { withSmallWrites } from './small-writes.js';

// Linux's values, which x86-64 and arm64 share.
const AF_UNIX = 1;
const AF_VSOCK = 40;
const SOCK_STREAM = 1;
const O_NONBLOCK = 0o4000;
const O_CLOEXEC = 0o2000000;
const SOL_SOCKET = 1;
const SO_ERROR = 4;
const POLLOUT = 4;
const VMADDR_PORT_ANY = 0xffff_ffff;

const BACKLOG = 64;
const CONNECT_POLL_MS = 2;

export async function connectVsock(address: VsockAddress, signal: AbortSignal): Promise<Socket> {
  const vsock = openSocket(AF_VSOCK);
  try {
    startConnecting(vsock, address);
    while (!isWritable(vsock)) await sleep(CONNECT_POLL_MS, undefined, { signal });
    throwPendingError(vsock);
    const socket = handOver(vsock, (fd) => new Socket({ fd, readable: true, writable: true }));
    return withSmallWrites(socket);
  } finally {
    libc.close(vsock);
  }
}

/** Gives the address that was bound. As in TCP, port 0 picks a free one. */
export async function listenVsock(server: Server, address: VsockAddress): Promise<VsockAddress> {
  const vsock = openSocket(AF_VSOCK);
  try {
    const name = sockaddrVm(address.cid, address.port || VMADDR_PORT_ANY);
    libc.bind(vsock, name, name.byteLength);
    libc.listen(vsock, BACKLOG);
    libc.getsockname(vsock, name, Uint32Array.of(name.byteLength));
    server.prependListener('connection', withSmallWrites);
    handOver(vsock, (fd) => {
      // Node calls listen(), which needs a name. The family alone has the kernel pick an abstract one.
      libc.bind(fd, Uint16Array.of(AF_UNIX), 2);
      server.listen({ fd, exclusive: true });
    });
    await once(server, 'listening');
    return { ...address, port: name.getUint32(4, true) };
  } finally {
    libc.close(vsock);
  }
}

/**
 * Lets Node `adopt` a new Unix descriptor, and then puts `vsock` in its place. Both happen in one
 * tick, because the event loop registers the descriptor with epoll on its next turn.
 */
function handOver<T>(vsock: number, adopt: (fd: number) => T): T {
  const standIn = openSocket(AF_UNIX);
  let adopted: T;
  try {
    adopted = adopt(standIn);
  } catch (error) {
    libc.close(standIn);
    throw error;
  }
  libc.dup3(vsock, standIn, O_CLOEXEC);
  return adopted;
}

function openSocket(family: number): number {
  return libc.socket(family, SOCK_STREAM | O_NONBLOCK | O_CLOEXEC, 0);
}

/** `struct sockaddr_vm` of linux/vm_sockets.h. */
function sockaddrVm(cid: number, port: number): DataView {
  const name = new DataView(new ArrayBuffer(16));
  name.setUint16(0, AF_VSOCK, true);
  name.setUint32(4, port, true);
  name.setUint32(8, cid, true);
  return name;
}

function startConnecting(fd: number, { cid, port }: VsockAddress): void {
  const name = sockaddrVm(cid, port);
  try {
    libc.connect(fd, name, name.byteLength);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EINPROGRESS') throw error;
  }
}

/** Also true once the attempt to connect has failed. */
function isWritable(fd: number): boolean {
  // `struct pollfd`: the descriptor, then 16 bits of events and 16 for the answer.
  return libc.poll(Int32Array.of(fd, POLLOUT), 1, 0) > 0;
}

function throwPendingError(fd: number): void {
  const errno = Int32Array.of(0);
  libc.getsockopt(fd, SOL_SOCKET, SO_ERROR, errno, Uint32Array.of(errno.byteLength));
  if (errno[0]) throw systemError('connect', errno[0]);
}
