import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { KEY_CONFIG_PROBLEM } from '../../protocol/ehbp/key-config.js';
import {
  type AirlockError,
  InputError,
  ServiceError,
  toAirlockError,
} from '../../protocol/errors.js';
import { type EventSink, errorFields } from '../../protocol/events.js';
import { errorBody, httpStatus, unknownRoute } from '../../protocol/http.js';
import type { IsOperator } from '../data/token.js';
import type { Limits } from '../limits.js';
import type { AccessLog } from './access-log.js';
import { Admission } from './admission.js';
import { readBody } from './body.js';
import { corsHeaders, isPreflight, preflightHeaders } from './cors.js';
import { requireOperator } from './operator.js';
import type { Seats } from './server.js';
import { type IsProxy, trustedProxies } from './source.js';
import { whenClosed, writeStream } from './stream.js';

export interface Call {
  request: IncomingMessage;
  /** The caller's address, for limits. */
  source: string;
  /** How many other requests of that source the relay has in hand. */
  inHand: number;
  query: URLSearchParams;
  /** What the route's pattern captured, still percent-encoded. */
  captures: (string | undefined)[];
  /** Headers that the router adds to the reply, beyond the standard ones. */
  added: Record<string, string>;
  /** Reads the body, within the relay's limits and within `limit`. */
  body(limit?: number): Promise<Uint8Array>;
  /** Calls `then` once the reply has gone, or the caller has. */
  whenClosed(then: () => void): void;
}

export interface Reply {
  status?: number;
  type: string;
  body: string | Uint8Array;
  headers?: Record<string, string>;
  /** Send without Content-Length, as EHBP requires of an encrypted body. */
  chunked?: boolean;
  /** Sent as it comes, in place of `body`. If it throws, the connection is cut. */
  stream?: AsyncIterable<Uint8Array>;
}

export interface Route {
  method: 'GET' | 'POST';
  path: RegExp;
  /** Who may call it. Unless it says otherwise, a GET is for anyone and a POST for the operator. */
  access?: 'anyone' | 'operator';
  /** Keeps pages of other origins from it, as they are kept from each route of the operator's. */
  sameOrigin?: boolean;
  handle(call: Call): Reply | Promise<Reply>;
}

export function json(value: unknown): Reply {
  return { type: 'application/json', body: JSON.stringify(value) };
}

export interface RouterOptions {
  limits: Limits;
  seats: Seats;
  isProxy?: IsProxy | undefined;
  isOperator: IsOperator;
  accessLog?: AccessLog | undefined;
  /** The origins whose pages may call. */
  cors?: readonly string[] | undefined;
  events: EventSink;
  /** `area` is the first segment of the path if a route has it, and so one of a few names. */
  observe(area: string, status: number, seconds: number): void;
}

const ERROR_HEADERS: Readonly<Record<number, Record<string, string>>> = {
  401: { 'WWW-Authenticate': 'Bearer' },
  429: { 'Retry-After': '1' },
  503: { 'Retry-After': '1' },
};

export function router(routes: readonly Route[], options: RouterOptions): RequestListener {
  const { limits, seats, events, observe, cors = [], isProxy = trustedProxies() } = options;
  const admission = new Admission(limits, seats, isProxy);
  return async (request, response) => {
    const started = performance.now();
    const [, path = '', query] = /^([^?]*)(.*)$/s.exec(request.url ?? '') ?? [];
    const { lane, source, inHand, share, enter, leave } = admission.ticket(request, response, path);
    const route = routes.find((candidate) => candidate.path.test(path));
    // An unknown route is open, so that a page can read its 404.
    const open = route === undefined || (accessTo(route) === 'anyone' && !route.sameOrigin);
    const added = corsHeaders(cors, request, open);
    for (const name in added) response.setHeader(name, added[name] ?? '');
    let reply: Reply;
    try {
      const turn = enter();
      if (turn) await turn;
      if (cors.length > 0 && isPreflight(request)) {
        reply = { type: 'text/plain', body: '', headers: preflightHeaders(added) };
      } else {
        if (route === undefined) throw unknownRoute(path);
        reply = await dispatch(route, options, {
          request,
          source,
          inHand,
          added,
          query: new URLSearchParams(query),
          captures: route.path.exec(path)?.slice(1) ?? [],
          body: (limit = Infinity) =>
            readBody(request, Math.min(limit, limits.maxBodyBytes), share),
          whenClosed: (then) => whenClosed(response, then),
        });
        // Only now is its length known. Nothing is lost with it, since its caller can ask again.
        if (lane === 'other' && accessTo(route) === 'anyone') share.requireRoom(reply.body.length);
      }
      send(response, reply);
      if (reply.stream) await writeStream(response, reply.stream);
    } catch (caught) {
      const error = toAirlockError(caught);
      if (httpStatus(error) === 500) events('request_failed', errorFields(error));
      reply = errorReply(error, path);
      if (response.headersSent) response.destroy();
      else send(response, reply);
    }
    leave();
    share.holdUntilRead(reply.body.length, limits.clientTimeoutMs);
    const area = (route && path.split('/')[1]) || 'other';
    const [status, seconds] = [response.statusCode, (performance.now() - started) / 1000];
    observe(area, status, seconds);
    const { method, socket } = request;
    const aborted = socket.destroyed && !response.writableFinished;
    options.accessLog?.write({ method, route: route?.path, status, seconds, aborted, source });
  };
}

function accessTo({ method, access }: Route): 'anyone' | 'operator' {
  return access ?? (method === 'GET' ? 'anyone' : 'operator');
}

function dispatch(route: Route, options: RouterOptions, call: Call): Reply | Promise<Reply> {
  const { method } = route;
  if (method !== (call.request.method === 'HEAD' ? 'GET' : call.request.method)) {
    const reply = errorReply(
      new InputError('METHOD_NOT_ALLOWED', `this route takes ${method}`),
      call.request.url,
    );
    return { ...reply, headers: { Allow: method } };
  }
  if (accessTo(route) === 'anyone') return route.handle(call);
  return requireOperator(call.request, options.isOperator).then(() => route.handle(call));
}

export function errorReply(error: AirlockError, path?: string): Reply {
  const status = httpStatus(error);
  if (error.code === 'KEY_CONFIG_MISMATCH') {
    const problem = {
      type: KEY_CONFIG_PROBLEM,
      title: error.message,
      error: error.message,
      code: error.code,
    };
    return { ...json(problem), status, type: 'application/problem+json' };
  }
  // The relay's own faults can name its files, so their messages go to its operator alone.
  const hidden = status === 500 || error.code.startsWith('STORE_');
  const shown = hidden
    ? new ServiceError(
        status === 500 ? 'INTERNAL' : 'STORE_FAILED',
        'the relay failed; its operator can see why',
      )
    : error;
  return {
    status,
    type: 'application/json',
    body: errorBody(shown, path),
    headers: ERROR_HEADERS[status],
  };
}

function send(
  response: ServerResponse,
  { status = 200, type, body, headers, chunked, stream }: Reply,
): void {
  response.writeHead(status, {
    'Content-Type': type,
    'Cache-Control': 'no-store',
    'X-Content-Type-Options': 'nosniff',
    ...(!chunked && { 'Content-Length': Buffer.byteLength(body) }),
    ...headers,
  });
  if (stream === undefined) response.end(body);
}
