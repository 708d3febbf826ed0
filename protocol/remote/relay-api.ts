// HTTP to a relay that is not trusted: bounded in time and size, and never redirected.
// The caller brings the `fetch` or another carrier: a client to call a relay, and a relay to call its directory's manager.

import { EMPTY } from '../bytes.js';
import { InputError, messageOf, ServiceError } from '../errors.js';
import { HEADERS, MAX_RESPONSE_BYTES } from '../http.js';
import { Pieces } from '../pieces.js';
import { type BodyReader, type Carrier, fetchCarrier, type ReplyHeaders } from './carrier.js';
import { relayRefusal } from './refusal.js';
import { replyStream } from './reply-stream.js';

const TIMEOUT_MS = 90_000;
const MAX_BODY_BYTES = MAX_RESPONSE_BYTES + (1 << 20);

export interface RelayReply {
  status: number;
  headers: ReplyHeaders;
  body: Uint8Array;
  /** In place of `body`, if the request asked for a trailer and the relay streams. */
  stream?: BodyReader | undefined;
}

export interface RelayApi {
  post(
    path: string,
    headers: Record<string, string>,
    body: Uint8Array,
    signal?: AbortSignal,
  ): Promise<RelayReply>;
  /** Throws unless the status is 200. */
  get(path: string): Promise<Uint8Array>;
}

/** Gives the caller's own headers, such as credentials, for one request to the relay. */
export type CallerHeaders = (request: {
  method: string;
  url: string;
  /** The client's own headers for it, which cannot be overridden. */
  headers?: Record<string, string> | undefined;
}) => Record<string, string> | Promise<Record<string, string>>;

export const NO_HEADERS: Readonly<Record<string, string>> = Object.freeze({});

interface Call {
  method: 'GET' | 'POST';
  headers?: Record<string, string>;
  body?: Uint8Array;
  signal?: AbortSignal | undefined;
}

export function relayApi(
  url: string | URL,
  send: typeof fetch | Carrier,
  callerHeaders?: CallerHeaders,
): RelayApi {
  const base = baseUrl(String(url));
  const carrier = typeof send === 'function' ? fetchCarrier(send) : send;
  async function call(path: string, { method, headers, body, signal }: Call): Promise<RelayReply> {
    const url = base + path;
    const all = callersOwn(await callerHeaders?.({ method, url, headers }));
    for (const [name, value] of Object.entries(headers ?? {})) all[name.toLowerCase()] = value;
    signal?.throwIfAborted();
    const exchange = carrier.carry({ method, url, headers: all, body });
    const abort = (): void => exchange.abort();
    const timer = setTimeout(
      () => exchange.abort(new Error(`nothing came in ${TIMEOUT_MS / 1000} seconds`)),
      TIMEOUT_MS,
    );
    signal?.addEventListener('abort', abort);
    // A `fetch` of the caller's has run by now, and may have aborted it.
    if (signal?.aborted) abort();
    try {
      const reply = await exchange.reply;
      if (headers?.[HEADERS.trailer] && reply.headers.has(HEADERS.stream))
        return { ...reply, body: EMPTY, stream: replyStream(reply.body) };
      return { ...reply, body: await readBody(reply.body) };
    } catch (cause) {
      signal?.throwIfAborted();
      // fetch says only "fetch failed", and keeps the reason in its own cause.
      const reason =
        messageOf((cause instanceof Error && cause.cause) || cause) || messageOf(cause);
      throw new ServiceError('RELAY_UNREACHABLE', `no answer from ${base}: ${reason}`, { cause });
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener('abort', abort);
    }
  }
  return {
    post: (path, headers, body, signal) => call(path, { method: 'POST', headers, body, signal }),
    async get(path) {
      const reply = await call(path, { method: 'GET' });
      if (reply.status !== 200) throw relayRefusal(reply);
      return reply.body;
    },
  };
}

/** The runtime's own error would quote the value, which is often a secret. */
function callersOwn(given: Record<string, string> = NO_HEADERS): Record<string, string> {
  try {
    return given === NO_HEADERS ? {} : Object.fromEntries(new Headers(given));
  } catch {
    const message =
      'a header from `headers` holds a line break or another character that HTTP forbids';
    throw new InputError('USAGE', message);
  }
}

export function baseUrl(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    throw new InputError('USAGE', `"${text}" is not a relay's URL, such as http://127.0.0.1:8080`);
  }
  return url.origin + url.pathname.replace(/\/+$/, '');
}

async function readBody({ read, close }: BodyReader): Promise<Uint8Array> {
  const pieces = new Pieces();
  let length = 0;
  for (let chunk = await read(); chunk; chunk = await read()) {
    length += chunk.length;
    if (length > MAX_BODY_BYTES) {
      close();
      throw new Error(`the response is over ${MAX_BODY_BYTES} bytes`);
    }
    pieces.add(chunk);
  }
  return pieces.take().slice();
}
