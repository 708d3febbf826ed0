// A local HTTP face for a verifying client. It holds plaintext, so it listens on loopback only.
import { once, setMaxListeners } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { pipeline } from 'node:stream/promises';
import { EMPTY, fromUtf8 } from '../../protocol/bytes.js';
import { InputError, messageOf, ServiceError } from '../../protocol/errors.js';
import type { EventSink } from '../../protocol/events.js';
import { MAX_REQUEST_BYTES } from '../../protocol/http.js';
import { Pieces } from '../../protocol/pieces.js';
import { CLIENT_TIMEOUT_MS, drain, keepAliveWithGrace } from '../../protocol/remote/keep-alive.js';
import type { TrustInput } from '../../verifier/trust.js';
import { checkBundleFolder, saveBundle } from '../bundle-folder.js';
import type { Client, ClientOptions, OpenClient } from '../session/client.js';
import { errorReply, type Reply } from '../session/reply.js';
import { headersOf } from './headers.js';
import { reloadableClient } from './reload.js';

export { nodeCarrier } from './node-carrier.js';

const LOOPBACK = '127.0.0.1';
const LOCAL_HOST = /^(?:127\.0\.0\.1|localhost|\[::1\])(?::\d{1,5})?$/i;

export interface ProxyOptions extends ClientOptions {
  /** 0 picks one. */
  port: number;
  /** A folder that gets each answer's bundle before the caller gets the answer. */
  bundles?: string | undefined;
  /** Told of each failure that is not the caller's, by its code alone: a message can quote a request. */
  events?: EventSink | undefined;
}

export interface RunningProxy {
  readonly url: string;
  /** The client of the trust in force. One from before a reload sends no more requests. */
  readonly client: Client;
  /**
   * Replaces the trust. Each enclave is appraised again, and an answer that is on its way must pass
   * the new trust too. If it throws, the old one is still in force.
   */
  reloadTrust(trust: TrustInput): void;
  /** Finishes the requests in hand. */
  close(): Promise<void>;
}

/**
 * Serves on 127.0.0.1 an endpoint that attests, encrypts and verifies for unmodified clients.
 *
 * @example
 * ```js
 * import { readFileSync } from 'node:fs';
 * import { startProxy } from 'airlock-tee/proxy';
 *
 * const trust = readFileSync('trust.json');
 * const proxy = await startProxy({ url: 'http://127.0.0.1:8080', trust, port: 0 });
 * console.log(await (await fetch(`${proxy.url}/v1/models`)).json());
 * await proxy.close();
 * ```
 */
export async function startProxy({
  port,
  bundles,
  events,
  ...options
}: ProxyOptions): Promise<RunningProxy> {
  const { current, reload } = reloadableClient({
    ...options,
    async onProof(proof) {
      if (bundles !== undefined) await saveBundle(bundles, proof.bundle);
      await options.onProof?.(proof);
    },
  });
  if (bundles !== undefined) await checkBundleFolder(bundles);

  const server = createServer(async (incoming, outgoing) => {
    const reply = await answer(current, incoming).catch((error: unknown) =>
      errorReply(error, incoming.url ?? ''),
    );
    const { status, body } = reply;
    const headers = {
      ...reply.headers,
      'Cache-Control': 'no-store',
      'X-Content-Type-Options': 'nosniff',
    };
    if (!(body instanceof Uint8Array)) {
      outgoing.writeHead(status, { ...headers, 'X-Accel-Buffering': 'no' });
      // It fails only when the caller has left, which stops the answer.
      await pipeline(body, outgoing).catch(() => {});
      if (reply.failure) events?.('stream_failed', { code: reply.failure.code });
      return;
    }
    if (status >= 500 && !outgoing.destroyed)
      events?.('request_failed', { status, code: JSON.parse(fromUtf8(body)).code });
    outgoing.writeHead(status, { ...headers, 'Content-Length': body.length });
    outgoing.end(body);
  });
  keepAliveWithGrace(server, CLIENT_TIMEOUT_MS);
  await once(server.listen(port, LOOPBACK), 'listening').catch((cause: unknown) => {
    const message = `cannot listen on tcp://${LOOPBACK}:${port}: ${messageOf(cause)}`;
    throw new ServiceError('LISTEN_FAILED', message, { cause });
  });
  return {
    url: `http://${LOOPBACK}:${(server.address() as AddressInfo).port}`,
    get client() {
      return current().client;
    },
    reloadTrust: reload,
    close: () => drain(server),
  };
}

async function answer(current: () => OpenClient, incoming: IncomingMessage): Promise<Reply> {
  checkCaller(incoming);
  const { method, url = '' } = incoming;
  if (!url.startsWith('/'))
    throw new InputError(
      'BAD_REQUEST',
      'this is no forward proxy; give its address as the base URL',
    );
  if (method !== 'GET' && method !== 'POST')
    throw new InputError('METHOD_NOT_ALLOWED', 'the proxy takes GET and POST');
  const signal = departureOf(incoming.socket);
  const body = method === 'POST' ? await readBody(incoming) : EMPTY;
  const headers = headersOf(incoming);
  return current().api({
    method,
    url: `http://${LOOPBACK}${url}`,
    headers,
    signal,
    body: () => body,
  });
}

const departures = new WeakMap<Socket, AbortSignal>();

/** Aborts when the caller has left. One serves a connection, since to make one takes as long as a signature. */
function departureOf(socket: Socket): AbortSignal {
  const known = departures.get(socket);
  if (known) return known;
  const gone = new AbortController();
  socket.once('close', () => gone.abort());
  // A caller may send many requests before it reads an answer.
  setMaxListeners(0, gone.signal);
  departures.set(socket, gone.signal);
  return gone.signal;
}

/** A web page can reach loopback, directly or by rebinding its own name, and would act as the user. */
function checkCaller({ headers }: IncomingMessage): void {
  const { host = '', origin } = headers;
  if (!LOCAL_HOST.test(host))
    throw new InputError('FORBIDDEN', 'the Host header must be 127.0.0.1 or localhost');
  const site = headers['sec-fetch-site'] ?? 'none';
  if (
    (origin !== undefined && origin !== `http://${host}`) ||
    !['none', 'same-origin'].includes(String(site))
  ) {
    throw new InputError('FORBIDDEN', 'the proxy takes no requests from a foreign Origin');
  }
}

/** The rest of a long body is read and dropped, so that its sender gets to see the refusal. */
function readBody(incoming: IncomingMessage): Promise<Uint8Array> {
  const pieces = new Pieces();
  let length = 0;
  return new Promise((resolve, reject) => {
    incoming.on('error', reject).on('data', (chunk: Buffer) => {
      length += chunk.length;
      if (length <= MAX_REQUEST_BYTES) pieces.add(chunk);
    });
    incoming.on('end', () => {
      if (length <= MAX_REQUEST_BYTES) resolve(pieces.take());
      else
        reject(new InputError('TOO_LARGE', `the request body is over ${MAX_REQUEST_BYTES} bytes`));
    });
  });
}
