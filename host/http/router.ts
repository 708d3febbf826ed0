import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { type EventSink, errorFields } from '../../link/events.js';
import { KEY_CONFIG_PROBLEM } from '../../protocol/ehbp/key-config.js';
import {
  type AirlockError,
  InputError,
  ServiceError,
  toAirlockError,
} from '../../protocol/errors.js';
import { errorBody, httpStatus } from '../../protocol/http.js';

export interface Call {
  request: IncomingMessage;
  query: URLSearchParams;
  /** What the route's pattern captured, still percent-encoded. */
  captures: (string | undefined)[];
}

export interface Reply {
  status?: number;
  type: string;
  body: string | Uint8Array;
  headers?: Record<string, string>;
  /** Send without Content-Length, as EHBP requires of an encrypted body. */
  chunked?: boolean;
}

export interface Route {
  method: 'GET' | 'POST';
  path: RegExp;
  handle(call: Call): Reply | Promise<Reply>;
}

export function json(value: unknown): Reply {
  return { type: 'application/json', body: JSON.stringify(value) };
}

export function router(routes: readonly Route[], events: EventSink): RequestListener {
  return async (request, response) => {
    try {
      send(response, await dispatch(routes, request));
    } catch (caught) {
      const error = toAirlockError(caught);
      if (httpStatus(error) === 500) events('request_failed', errorFields(error));
      if (response.headersSent) response.destroy();
      else send(response, errorReply(error, request.url));
    }
  };
}

function dispatch(routes: readonly Route[], request: IncomingMessage): Reply | Promise<Reply> {
  const [, path = '', query] = /^([^?]*)(.*)$/s.exec(request.url ?? '') ?? [];
  const route = routes.find((candidate) => candidate.path.test(path));
  if (route === undefined) throw new InputError('NOT_FOUND', 'no such route');
  if (route.method !== (request.method === 'HEAD' ? 'GET' : request.method)) {
    const reply = errorReply(
      new InputError('METHOD_NOT_ALLOWED', `this route takes ${route.method}`),
    );
    return { ...reply, headers: { Allow: route.method } };
  }
  return route.handle({
    request,
    query: new URLSearchParams(query),
    captures: route.path.exec(path)?.slice(1) ?? [],
  });
}

function errorReply(error: AirlockError, path?: string): Reply {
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
  const hidden = status === 500 || error.code === 'STORE_FAILED';
  const shown = hidden
    ? new ServiceError(
        status === 500 ? 'INTERNAL' : 'STORE_FAILED',
        'the relay failed; its operator can see why',
      )
    : error;
  const headers = status === 429 || status === 503 ? { 'Retry-After': '1' } : undefined;
  return { status, type: 'application/json', body: errorBody(shown, path), headers };
}

function send(
  response: ServerResponse,
  { status = 200, type, body, headers, chunked }: Reply,
): void {
  response.writeHead(status, {
    'Content-Type': type,
    'Cache-Control': 'no-store',
    'X-Content-Type-Options': 'nosniff',
    ...(!chunked && { 'Content-Length': Buffer.byteLength(body) }),
    ...headers,
  });
  response.end(body);
}
