// The listener, with its limits on connections and on slow senders.
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import type { Socket } from 'node:net';
import { InputError, messageOf, ServiceError } from '../../protocol/errors.js';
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
  return server;
}

/** A connection takes a seat with its first request, and keeps it until it closes. */
export class Seats {
  readonly #taken = new Set<Socket>();
  readonly #limit: number;

  constructor(limit: number) {
    this.#limit = limit;
  }

  get taken(): number {
    return this.#taken.size;
  }

  take({ socket }: IncomingMessage, response: ServerResponse): void {
    if (this.#taken.has(socket) || socket.destroyed) return;
    if (this.#taken.size >= this.#limit) {
      response.shouldKeepAlive = false;
      throw new ServiceError('OVERLOADED', `the relay has its ${this.#limit} connections`);
    }
    this.#taken.add(socket.once('close', () => this.#taken.delete(socket)));
  }
}
