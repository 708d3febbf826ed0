// The relay's two APIs behind a `fetch`. Only a URL's path counts, so nothing can go anywhere but
// to an appraised enclave, and none of a request's headers leaves this process.
import * as v from 'valibot';
import { base64url } from '../../protocol/bytes.js';
import { InputError, isRejection, parseAs, toAirlockError } from '../../protocol/errors.js';
import {
  CHAT_PATH,
  COMPLETIONS_PATH,
  EMBEDDINGS_PATH,
  errorObject,
  HEADERS,
  httpStatus,
  modelCard,
  modelPath,
  modelRoute,
  RERANK_PATH,
  requireUncompressed,
  unknownRoute,
} from '../../protocol/http.js';
import { canonicalJson, parseJson } from '../../protocol/json.js';
import { binaryHeaders, checkJsonLength } from '../../protocol/oip/framing.js';
import {
  MAX_MESSAGE_CHARS,
  MAX_WAIT_SECONDS,
  oneLine,
  RefusalError,
} from '../../protocol/remote/refusal.js';
import type { RelayApi } from '../../protocol/remote/relay-api.js';
import { conform } from '../../protocol/schema.js';
import { deciderOf } from '../../verifier/acta/decider.js';
import type { CallOptions, Session } from './session.js';
import { asksForStream } from './stream.js';
import { streamResponse } from './stream-response.js';

const BAD_GATEWAY = 502;
/** What a relay, or a balancer before it, has reason to answer. Others tell a client to do things. */
const REFUSAL_STATUSES = [400, 401, 403, 404, 405, 408, 413, 422, 429, 500, 502, 503, 504];

const word = v.pipe(v.string(), v.regex(/^[\w.+-]{1,64}$/, 'expected a short name'));
const serverSchema = v.object({
  name: word,
  version: word,
  extensions: v.pipe(v.array(word), v.maxLength(32)),
});

/** Gives a response, or what to send as JSON. */
type Handler = (target: CallOptions, request: Request) => object | Promise<object>;
type Route = [method: string, path: RegExp, handler: Handler];

/** `basePath` is that of the relay's URL. A request may have it or leave it out. */
export function verifyingFetch(session: Session, relay: RelayApi, basePath: string): typeof fetch {
  const table = routes(session, relay);
  return async (input, init) => {
    const request = new Request(input, init);
    const { pathname } = new URL(request.url);
    const path = pathname.startsWith(`${basePath}/v`) ? pathname.slice(basePath.length) : pathname;
    try {
      const result = await dispatch(table, path, request);
      return result instanceof Response ? result : Response.json(result);
    } catch (error) {
      request.signal.throwIfAborted();
      return errorResponse(error, path);
    }
  };
}

function routes(session: Session, relay: RelayApi): Route[] {
  const inference =
    (call: Session['infer']): Handler =>
    async (target, request) =>
      wholeResponse(await call(await readRequest(request), target));
  const generation =
    (path: string): Handler =>
    async (target, request) => {
      const body = await readRequest(request);
      if (!asksForStream(body)) return wholeResponse(await session.call(path, body, target));
      return streamResponse(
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
    ['GET', modelRoute(''), session.metadata],
    ['GET', modelRoute('/ready'), modelReady],
    [
      'GET',
      /^\/v1\/models$/,
      async () => ({ object: 'list', data: (await session.models()).map(modelCard) }),
    ],
    ['GET', /^\/v1\/models\/([^/]+)$/, async (target) => modelCard(await nameOf(target))],
    ['GET', /^\/v2\/health\/live$/, () => ({ live: true })],
    ['GET', /^\/v2\/health\/ready$/, ready],
    ['GET', /^\/v2\/?$/, server],
  ];
}

function wholeResponse({ answer, bundle, report }: Awaited<ReturnType<Session['call']>>): Response {
  const headers = {
    'Content-Type': 'application/json',
    ...binaryHeaders(answer.response),
    [HEADERS.receipt]: base64url.encode(bundle.receipt),
    [HEADERS.verified]: report.simulated ? 'SIMULATED' : 'hardware',
    [HEADERS.decidedBy]: deciderOf(bundle.envelope.payload),
  };
  return new Response(answer.response as Uint8Array<ArrayBuffer>, { headers });
}

function dispatch(table: readonly Route[], path: string, request: Request): ReturnType<Handler> {
  const route = table.find(([, pattern]) => pattern.test(path));
  if (route === undefined) throw unknownRoute(path);
  const [method, pattern, handler] = route;
  if (request.method !== method) {
    const response = errorResponse(
      new InputError('METHOD_NOT_ALLOWED', `this route takes ${method}`),
      path,
    );
    response.headers.set('Allow', method);
    return response;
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

async function readRequest(request: Request): Promise<Uint8Array> {
  requireUncompressed(request.headers.get('Content-Encoding'));
  const body = new Uint8Array(await request.arrayBuffer());
  checkJsonLength(body, request.headers.get(HEADERS.jsonLength));
  return body;
}

/** An SDK would report a thrown error as a broken connection, and lose the reason. */
export function errorResponse(caught: unknown, path: string): Response {
  const error = toAirlockError(caught);
  const headers = new Headers();
  let { code }: { code: string } = error;
  let status = httpStatus(error);
  if (error instanceof RefusalError) {
    code = error.reason ?? code;
    status = REFUSAL_STATUSES.includes(error.status) ? error.status : BAD_GATEWAY;
    const { envelope, retryAfter } = error;
    if (envelope) headers.set(HEADERS.envelope, base64url.encode(canonicalJson(envelope)));
    if (retryAfter) headers.set('Retry-After', String(retryAfter));
    // A policy's limit can last a day. The program should hear of that, and not sleep through it.
    if (retryAfter && retryAfter > MAX_WAIT_SECONDS) headers.set('X-Should-Retry', 'false');
  } else if (isRejection(error) || error.code === 'RELAY_UNREACHABLE') status = BAD_GATEWAY;
  // OpenAI's SDKs would otherwise try again, and a rejection must not pass unseen.
  if (isRejection(error)) headers.set('X-Should-Retry', 'false');
  const message = oneLine(error.message, MAX_MESSAGE_CHARS);
  return Response.json(errorObject({ code, message }, path, status), {
    status,
    headers,
  });
}
