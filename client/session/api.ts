// The relay's two APIs as a client's `fetch` and the proxy serve them. Only a URL's path counts, so
// nothing can go anywhere but to an appraised enclave, and none of a request's headers leaves this process.
import * as v from 'valibot';
import { base64url } from '../../protocol/bytes.js';
import { InputError, parseAs } from '../../protocol/errors.js';
import {
  CHAT_PATH,
  COMPLETIONS_PATH,
  EMBEDDINGS_PATH,
  HEADERS,
  modelCard,
  modelPath,
  modelRoute,
  RERANK_PATH,
  requireUncompressed,
  unknownRoute,
} from '../../protocol/http.js';
import { parseJson } from '../../protocol/json.js';
import { binaryHeaders, checkJsonLength } from '../../protocol/oip/framing.js';
import type { ReplyHeaders } from '../../protocol/remote/carrier.js';
import type { RelayApi } from '../../protocol/remote/relay-api.js';
import { conform } from '../../protocol/schema.js';
import { deciderOf } from '../../verifier/acta/decider.js';
import { type ParsedRequest, parseRequest } from './bodies.js';
import { errorReply, jsonReply, type Reply } from './reply.js';
import type { CallOptions, Session } from './session.js';
import { asksForStream } from './stream.js';
import { streamReply } from './stream-reply.js';

const word = v.pipe(v.string(), v.regex(/^[\w.+-]{1,64}$/, 'expected a short name'));
const serverSchema = v.object({
  name: word,
  version: word,
  extensions: v.pipe(v.array(word), v.maxLength(32)),
});

export interface ApiRequest {
  method: string;
  url: string;
  headers: ReplyHeaders;
  signal: AbortSignal;
  body(): Uint8Array | Promise<Uint8Array>;
}

/** Answers a failure with an HTTP error. It throws only if the request's signal has aborted. */
export type VerifyingApi = (request: ApiRequest) => Promise<Reply>;

type Handler = (target: CallOptions, request: ApiRequest) => Reply | Promise<Reply>;
type Route = [method: string, path: RegExp, handler: Handler];

/** `basePath` is that of the relay's URL. A request may have it or leave it out. */
export function verifyingApi(session: Session, relay: RelayApi, basePath: string): VerifyingApi {
  const table = routes(session, relay);
  return async (request) => {
    const { pathname } = new URL(request.url);
    const path = pathname.startsWith(`${basePath}/v`) ? pathname.slice(basePath.length) : pathname;
    try {
      return await dispatch(table, path, request);
    } catch (error) {
      request.signal.throwIfAborted();
      return errorReply(error, path);
    }
  };
}

function get(path: RegExp, read: (target: CallOptions) => object | Promise<object>): Route {
  return ['GET', path, async (target) => jsonReply(await read(target))];
}

function routes(session: Session, relay: RelayApi): Route[] {
  const inference =
    (call: Session['infer']): Handler =>
    async (target, request) =>
      wholeReply(await call(await readRequest(request), target));
  const generation =
    (path: string): Handler =>
    async (target, request) => {
      const body = await readRequest(request);
      if (!asksForStream(body)) return wholeReply(await session.call(path, body, target));
      return streamReply(
        async (options) => (await session.stream(path, body, { ...target, ...options })).answer,
        request,
      );
    };
  const nameOf = async (target: CallOptions): Promise<string> =>
    (await session.metadata(target)).name;
  const ready = async (): Promise<object> => {
    await relay.get('/v2/health/ready');
    await session.models();
    return { ready: true };
  };
  const modelReady = async (target: CallOptions): Promise<object> => {
    const name = await nameOf(target);
    await relay.get(`${modelPath(name, target.version)}/ready`);
    return { name, ready: true };
  };
  const server = async (): Promise<object> => {
    const body = await relay.get('/v2');
    return parseAs('RESPONSE_MALFORMED', "the relay's metadata", () =>
      conform(serverSchema, parseJson(body)),
    );
  };
  return [
    ['POST', modelRoute('/infer'), inference(session.infer)],
    [
      'POST',
      /^\/v1\/embeddings$/,
      inference((body, target) => session.call(EMBEDDINGS_PATH, body, target)),
    ],
    [
      'POST',
      /^\/v1\/rerank$/,
      inference((body, target) => session.call(RERANK_PATH, body, target)),
    ],
    ['POST', /^\/v1\/chat\/completions$/, generation(CHAT_PATH)],
    ['POST', /^\/v1\/completions$/, generation(COMPLETIONS_PATH)],
    get(modelRoute(''), session.metadata),
    get(modelRoute('/ready'), modelReady),
    get(/^\/v1\/models$/, async () => ({
      object: 'list',
      data: (await session.models()).map(modelCard),
    })),
    get(/^\/v1\/models\/([^/]+)$/, async (target) => modelCard(await nameOf(target))),
    get(/^\/v2\/health\/live$/, () => ({ live: true })),
    get(/^\/v2\/health\/ready$/, ready),
    get(/^\/v2\/?$/, server),
  ];
}

function wholeReply({ answer, bundle, report }: Awaited<ReturnType<Session['call']>>): Reply {
  const headers = {
    'Content-Type': 'application/json',
    ...binaryHeaders(answer.response),
    [HEADERS.receipt]: base64url.encode(bundle.receipt),
    [HEADERS.verified]: report.simulated ? 'SIMULATED' : 'hardware',
    [HEADERS.decidedBy]: deciderOf(bundle.envelope.payload),
  };
  return { status: 200, headers, body: answer.response };
}

function dispatch(table: readonly Route[], path: string, request: ApiRequest): ReturnType<Handler> {
  const route = table.find(([, pattern]) => pattern.test(path));
  if (route === undefined) throw unknownRoute(path);
  const [method, pattern, handler] = route;
  if (request.method !== method) {
    const reply = errorReply(
      new InputError('METHOD_NOT_ALLOWED', `this route takes ${method}`),
      path,
    );
    return { ...reply, headers: { ...reply.headers, Allow: method } };
  }
  const [model, version] = pattern.exec(path)?.slice(1).map(decodeSegment) ?? [];
  return handler({ model, version, signal: request.signal }, request);
}

function decodeSegment(text: string | undefined): string | undefined {
  try {
    return text && decodeURIComponent(text);
  } catch (cause) {
    throw new InputError('BAD_REQUEST', 'the path is not valid percent-encoding', { cause });
  }
}

async function readRequest(request: ApiRequest): Promise<ParsedRequest> {
  requireUncompressed(request.headers.get('Content-Encoding'));
  const body = await request.body();
  checkJsonLength(body, request.headers.get(HEADERS.jsonLength));
  return parseRequest(body);
}
