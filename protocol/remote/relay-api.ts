// HTTP to a relay that is not trusted: bounded in time and size, and never redirected.
// The caller brings the `fetch`: a client to call a relay, and a relay to call its directory's manager.

import { EMPTY } from '../bytes.js';
import { InputError, messageOf, ServiceError } from '../errors.js';
import { HEADERS, MAX_RESPONSE_BYTES } from '../http.js';
import { Pieces } from '../pieces.js';
import { relayRefusal } from './refusal.js';
import { type ReplyStream, replyStream } from './reply-stream.js';

const TIMEOUT_MS = 90_000;
const MAX_BODY_BYTES = MAX_RESPONSE_BYTES + (1 << 20);

export interface RelayReply {
  status: number;
  headers: Headers;
  body: Uint8Array;
  /** In place of `body`, if the request asked for a trailer and the relay streams. */
  stream?: ReplyStream | undefined;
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

interface Call {
  method: 'GET' | 'POST';
  headers?: Record<string, string>;
  body?: Uint8Array;
  signal?: AbortSignal | undefined;
}

export function relayApi(
  url: string | URL,
  send: typeof fetch,
  callerHeaders?: CallerHeaders,
): RelayApi {
  const base = baseUrl(String(url));
  async function call(path: string, { method, headers, body, signal }: Call): Promise<RelayReply> {
    const all = toHeaders(await callerHeaders?.({ method, url: base + path, headers }));
    for (const [name, value] of Object.entries(headers ?? {})) all.set(name, value);
    // Not AbortSignal.any: on Node 20 it lets a timeout be collected before it fires.
    const limit = new AbortController();
    const abort = (): void => limit.abort();
    const timer = setTimeout(
      () => limit.abort(new Error(`nothing came in ${TIMEOUT_MS / 1000} seconds`)),
      TIMEOUT_MS,
    );
    signal?.addEventListener('abort', abort);
    try {
      signal?.throwIfAborted();
      const response = await send(base + path, {
        method,
        headers: all,
        body: body as Uint8Array<ArrayBuffer> | undefined,
        redirect: 'error',
        signal: limit.signal,
      });
      const head = { status: response.status, headers: response.headers };
      if (headers?.[HEADERS.trailer] && response.body && head.headers.has(HEADERS.stream))
        return { ...head, body: EMPTY, stream: replyStream(response.body) };
      return { ...head, body: await readBody(response) };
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
function toHeaders(given: Record<string, string> | undefined): Headers {
  try {
    return new Headers(given);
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

async function readBody(response: Response): Promise<Uint8Array> {
  const reader = response.body?.getReader();
  const pieces = new Pieces();
  let length = 0;
  for (let next = await reader?.read(); next && !next.done; next = await reader?.read()) {
    const chunk: Uint8Array = next.value;
    length += chunk.length;
    if (length > MAX_BODY_BYTES) {
      await reader?.cancel();
      throw new Error(`the response is over ${MAX_BODY_BYTES} bytes`);
    }
    pieces.add(chunk);
  }
  return pieces.take().slice();
}
