import * as v from 'valibot';
import type { ActaEnvelope } from '../acta/envelope.js';
import { ServiceError } from '../errors.js';
import { httpStatus, isHttpCode } from '../http.js';
import { isJsonObject, parseJson } from '../json.js';
import type { ReplyHeaders } from './carrier.js';

const MAX_REASON_LENGTH = 1024;
/** Of any error that is passed on, since a rejection can quote what a relay sent. */
export const MAX_MESSAGE_CHARS = 1200;
const MAX_RELAY_CHARS = 400;
const MAX_ERROR_BYTES = 16 << 10;
/** An SDK sleeps for as long as it is told to, so one reply could otherwise park it for years. */
export const MAX_WAIT_SECONDS = 60;

const errorSchema = v.object({
  error: v.union([v.string(), v.object({ message: v.string() })]),
  code: v.optional(v.pipe(v.string(), v.regex(/^\w{1,64}$/))),
});

/** A request that was turned down. */
export class RefusalError extends ServiceError {
  /** The enclave's word is authenticated. The relay's is not. */
  readonly by: 'enclave' | 'relay';
  readonly status: number;
  /** The refuser's own code, such as BAD_REQUEST, if it gave one. A relay's must be one of Airlock's. */
  readonly reason: string | undefined;
  /** The policy's decision on this request, if a key of the trust file signed one. */
  envelope?: ActaEnvelope | undefined;
  /** The relay's Retry-After, in seconds: at most a minute, or a day with a signed rate limit. */
  retryAfter?: number | undefined;

  constructor(by: 'enclave' | 'relay', status: number, json: unknown) {
    const stated = v.is(errorSchema, json) ? json : undefined;
    const text = typeof stated?.error === 'object' ? stated.error.message : stated?.error;
    const quoted =
      by === 'relay' ? text && oneLine(text, MAX_RELAY_CHARS) : text?.slice(0, MAX_REASON_LENGTH);
    const because = quoted === undefined ? '' : `: ${quoted}`;
    super('REQUEST_REFUSED', `the ${by} refused the request (HTTP ${status})${because}`);
    this.by = by;
    this.status = status;
    // Or a relay could pass its refusal off as a failed check, or as a code that an SDK acts on.
    this.reason = by === 'enclave' || isHttpCode(stated?.code) ? stated?.code : undefined;
  }
}

export function relayRefusal(reply: {
  status: number;
  headers: ReplyHeaders;
  body: Uint8Array;
}): RefusalError {
  const refusal = new RefusalError('relay', reply.status, errorIn(reply.body));
  refusal.retryAfter = retryAfterOf(reply.headers);
  return refusal;
}

/** Only whole seconds count, since a date would rest on the relay's clock. More than `believed` is a minute. */
export function retryAfterOf(
  headers: ReplyHeaders,
  believed: number = MAX_WAIT_SECONDS,
): number | undefined {
  const text = headers.get('Retry-After') ?? '';
  const seconds = /^\d+$/.test(text) ? Number(text) : 0;
  return seconds > believed ? MAX_WAIT_SECONDS : seconds || undefined;
}

/** For text that a stranger may have chosen: nothing in it is invisible or starts a line. */
export function oneLine(text: string, maxChars: number): string {
  const kept = text
    .slice(0, maxChars)
    .replace(/[\p{C}\p{Z}\p{Default_Ignorable_Code_Point}]+/gu, ' ');
  return text.length > maxChars ? `${kept}…` : kept;
}

function errorIn(body: Uint8Array): unknown {
  try {
    return body.length <= MAX_ERROR_BYTES ? parseJson(body) : undefined;
  } catch {
    // A proxy's error page explains nothing that the status does not.
    return undefined;
  }
}

/** Gives undefined unless `json` is an error. The status comes from it too: the relay could change HTTP's. */
export function enclaveRefusal(json: unknown): RefusalError | undefined {
  // Most answers are no error, and a schema takes long to say what they lack.
  if (!isJsonObject(json) || json.error === undefined || !v.is(errorSchema, json)) return undefined;
  return new RefusalError('enclave', httpStatus({ code: json.code ?? '' }), json);
}
