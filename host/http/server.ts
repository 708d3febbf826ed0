// The listener, with its limits on connections and on slow senders.
import { createServer, type Server, type ServerResponse } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import type { Socket } from 'node:net';
import { InputError, messageOf, ServiceError } from '../../protocol/errors.js';
import { keepAliveWithGrace } from '../../protocol/remote/keep-alive.js';
import type { Limits } from '../limits.js';
import { Room, spareOf } from '../room.js';
import { type IsProxy, plain, subscriberOf, trustedProxies } from './source.js';

/** A certificate chain and its private key, in PEM. */
export interface Tls {
  cert: string;
  key: string;
}

export function createHttpServer(
  limits: Limits,
  tls: Tls | undefined,
  isProxy: IsProxy = trustedProxies(),
): Server {
  const { clientTimeoutMs, maxConnections } = limits;
  const headersTimeout = Math.min(clientTimeoutMs, 10_000);
  const options = {
    headersTimeout,
    requestTimeout: clientTimeoutMs,
    connectionsCheckingInterval: Math.ceil(headersTimeout / 10),
  };
  let server: Server;
  try {
    server = tls
      ? createTlsServer({ ...options, ...tls, handshakeTimeout: headersTimeout })
      : createServer(options);
  } catch (cause) {
    const message = `cannot use the TLS certificate and key: ${messageOf(cause)}`;
    throw new InputError('CONFIG_INVALID', message, { cause });
  }
  // Those beyond the limit stay long enough to be told. Beyond twice the limit they are dropped.
  dropExcess(server, 2 * maxConnections, isProxy);
  keepAliveWithGrace(server, clientTimeoutMs);
  return server;
}

/** Before a request shows who is calling, a connection counts against its peer. */
function dropExcess(server: Server, limit: number, isProxy: IsProxy): void {
  const room = new Room(limit);
  server.maxConnections = limit + spareOf(limit);
  server.on('connection', (socket: Socket) => {
    const address = plain(socket.remoteAddress);
    const peer = subscriberOf(address);
    if (!room.fits(peer, 1) && !isProxy(address)) return void socket.destroy();
    room.add(peer, 1);
    socket.once('close', () => room.add(peer, -1));
  });
}

/** Node hands over all pipelined requests at once. */
const MAX_PIPELINED = 16;

interface Seat {
  /** Its requests that are not answered yet. */
  open: number;
  source: string;
}

/** A connection takes a seat with its first request, and keeps it until it closes. */
export class Seats {
  readonly #taken = new Map<Socket, Seat>();
  readonly #limit: number;
  readonly #room: Room;

  constructor(limit: number) {
    this.#limit = limit;
    this.#room = new Room(limit);
  }

  get taken(): number {
    return this.#taken.size;
  }

  /** Where there is no seat, a request that `canStand` is answered all the same, as the connection's last. */
  take(response: ServerResponse, source: string, canStand: boolean): void {
    const { socket } = response.req;
    if (socket.destroyed) return;
    const seat = this.#taken.get(socket) ?? this.#seat(socket, source);
    if (seat === undefined) {
      response.shouldKeepAlive = false;
      if (canStand) return;
      throw new ServiceError('OVERLOADED', `the relay has its ${this.#limit} connections`);
    }
    if (seat.open >= MAX_PIPELINED)
      throw new ServiceError('OVERLOADED', `a connection may have ${MAX_PIPELINED} requests open`);
    // A reverse proxy's connection serves one source after another.
    if (seat.source !== source) {
      this.#room.add(seat.source, -1);
      this.#room.add(source, 1);
      seat.source = source;
    }
    seat.open += 1;
    response.once('close', () => {
      seat.open -= 1;
    });
  }

  #seat(socket: Socket, source: string): Seat | undefined {
    if (!this.#room.fits(source, 1)) return undefined;
    const seat = { open: 0, source };
    this.#room.add(source, 1);
    this.#taken.set(socket, seat);
    socket.once('close', () => {
      this.#taken.delete(socket);
      this.#room.add(seat.source, -1);
    });
    return seat;
  }
}
