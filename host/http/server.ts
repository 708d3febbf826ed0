// The listener, with its limits on connections and on slow senders.
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import type { Socket } from 'node:net';
import { InputError, messageOf, ServiceError } from '../../protocol/errors.js';
import { keepAliveWithGrace } from '../../protocol/remote/keep-alive.js';
import type { Limits } from '../limits.js';

/** A certificate chain and its private key, in PEM. */
export interface Tls {
  cert: string;
  key: string;
}

export function createHttpServer(limits: Limits, tls: Tls | undefined): Server {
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
  server.maxConnections = 2 * maxConnections;
  keepAliveWithGrace(server, clientTimeoutMs);
  return server;
}

/** Node starts all pipelined requests at once, before any of their responses counts as held. */
const MAX_PIPELINED = 16;

/** A connection takes a seat with its first request, and keeps it until it closes. */
export class Seats {
  /** With the number of requests that each has open. */
  readonly #taken = new Map<Socket, { open: number }>();
  readonly #limit: number;

  constructor(limit: number) {
    this.#limit = limit;
  }

  get taken(): number {
    return this.#taken.size;
  }

  take({ socket }: IncomingMessage, response: ServerResponse): void {
    if (socket.destroyed) return;
    const seat = this.#taken.get(socket) ?? this.#seat(socket, response);
    if (seat.open >= MAX_PIPELINED)
      throw new ServiceError('OVERLOADED', `a connection may have ${MAX_PIPELINED} requests open`);
    seat.open += 1;
    response.once('close', () => {
      seat.open -= 1;
    });
  }

  #seat(socket: Socket, response: ServerResponse): { open: number } {
    if (this.#taken.size >= this.#limit) {
      response.shouldKeepAlive = false;
      throw new ServiceError('OVERLOADED', `the relay has its ${this.#limit} connections`);
    }
    const seat = { open: 0 };
    this.#taken.set(socket, seat);
    socket.once('close', () => this.#taken.delete(socket));
    return seat;
  }
}
