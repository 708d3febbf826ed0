import * as http from 'node:http';
import * as https from 'node:https';
import type { Socket } from 'node:net';
import type { Carrier, Inbound } from '../../protocol/remote/carrier.js';
import { headersOf } from './headers.js';

/** Those that `fetch` counts as redirects. */
const REDIRECTS = [301, 302, 303, 307, 308];
/** As long as `fetch` waits for a connection, with its TLS handshake. */
const CONNECT_SECONDS = 10;
/** Nothing here decompresses, and some firewalls refuse a request with no agent. */
const DEFAULT_HEADERS = { 'accept-encoding': 'identity', 'user-agent': 'node' };

/**
 * Calls a relay with Node's own HTTP client and its global agent, in a fraction of the time that
 * `fetch` takes. It knows nothing of a dispatcher that was set for `fetch`.
 *
 * @example
 * ```js
 * import { readFileSync } from 'node:fs';
 * import { createClient } from 'airlock-tee';
 * import { nodeCarrier } from 'airlock-tee/proxy';
 *
 * const trust = readFileSync('trust.json');
 * const client = createClient({ url: 'http://127.0.0.1:8080', trust, carrier: nodeCarrier });
 * console.log(await client.models());
 * ```
 */
export const nodeCarrier: Carrier = {
  carry({ method, url, headers, body }) {
    let open: http.ClientRequest | http.IncomingMessage | undefined;
    const reply = new Promise<Inbound>((resolve, reject) => {
      const { request } = url.startsWith('https:') ? https : http;
      open = request(url, { method, headers: { ...DEFAULT_HEADERS, ...headers } })
        .on('error', reject)
        .on('socket', limitConnecting)
        .on('upgrade', (_, socket) => {
          socket.destroy();
          reject(new Error('unexpected upgrade'));
        })
        .on('response', (incoming) => {
          open = incoming;
          const inbound = inboundOf(incoming);
          if (!REDIRECTS.includes(inbound.status)) return resolve(inbound);
          inbound.body.close();
          reject(new Error('unexpected redirect'));
        })
        .end(body);
    });
    return { reply, abort: (reason = new Error('aborted')) => void open?.destroy(reason) };
  },
};

function limitConnecting(socket: Socket): void {
  if (!socket.connecting) return;
  const timer = setTimeout(
    () => socket.destroy(new Error(`no connection in ${CONNECT_SECONDS} seconds`)),
    CONNECT_SECONDS * 1000,
  );
  const stop = (): void => clearTimeout(timer);
  socket.once('encrypted' in socket ? 'secureConnect' : 'connect', stop).once('close', stop);
}

function inboundOf(incoming: http.IncomingMessage): Inbound {
  let wake = (): void => {};
  for (const event of ['readable', 'close', 'error']) incoming.on(event, () => wake());
  async function read(): Promise<Uint8Array | undefined> {
    for (;;) {
      const piece: Buffer | null = incoming.read();
      if (piece) return piece;
      if (incoming.complete) return undefined;
      if (incoming.destroyed) throw incoming.errored ?? new Error('the connection was closed');
      await new Promise<void>((resolve) => {
        wake = resolve;
      });
    }
  }
  return {
    status: incoming.statusCode ?? 0,
    headers: headersOf(incoming),
    body: { read, close: () => void incoming.destroy() },
  };
}
