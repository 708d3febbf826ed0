// What the verifying API answers, before it becomes a `Response` or goes out on the proxy's socket.
import { base64url, utf8 } from '../../protocol/bytes.js';
import { type AirlockError, isRejection, toAirlockError } from '../../protocol/errors.js';
import { errorObject, HEADERS, httpStatus } from '../../protocol/http.js';
import { canonicalJson } from '../../protocol/json.js';
import {
  MAX_MESSAGE_CHARS,
  MAX_WAIT_SECONDS,
  oneLine,
  RefusalError,
} from '../../protocol/remote/refusal.js';

const BAD_GATEWAY = 502;
/** What a relay, or a balancer before it, has reason to answer. Others tell a client to do things. */
const REFUSAL_STATUSES = [400, 401, 403, 404, 405, 408, 413, 422, 429, 500, 502, 503, 504];

export interface Reply {
  status: number;
  headers: Record<string, string>;
  body: Uint8Array | ReadableStream<Uint8Array>;
  /** The error that ended a stream after its status had gone. */
  failure?: AirlockError;
}

export function jsonReply(json: object, status: number = 200, more?: Reply['headers']): Reply {
  const headers = { 'Content-Type': 'application/json', ...more };
  return { status, headers, body: utf8(JSON.stringify(json)) };
}

/** An SDK would report a thrown error as a broken connection, and lose the reason. */
export function errorReply(caught: unknown, path: string): Reply {
  const error = toAirlockError(caught);
  const headers: Reply['headers'] = {};
  let { code }: { code: string } = error;
  let status = httpStatus(error);
  if (error instanceof RefusalError) {
    code = error.reason ?? code;
    status = REFUSAL_STATUSES.includes(error.status) ? error.status : BAD_GATEWAY;
    const { envelope, retryAfter } = error;
    if (envelope) headers[HEADERS.envelope] = base64url.encode(canonicalJson(envelope));
    if (retryAfter) headers['Retry-After'] = String(retryAfter);
    // A policy's limit can last a day. The program should hear of that, and not sleep through it.
    if (retryAfter && retryAfter > MAX_WAIT_SECONDS) headers['X-Should-Retry'] = 'false';
  } else if (isRejection(error) || error.code === 'RELAY_UNREACHABLE') status = BAD_GATEWAY;
  // OpenAI's SDKs would otherwise try again, and a rejection must not pass unseen.
  if (isRejection(error)) headers['X-Should-Retry'] = 'false';
  const message = oneLine(error.message, MAX_MESSAGE_CHARS);
  return jsonReply(errorObject({ code, message }, path, status), status, headers);
}
