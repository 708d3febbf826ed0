import * as v from 'valibot';
import type { ActaEnvelope } from '../acta/envelope.js';
import { ServiceError } from '../errors.js';
import { httpStatus } from '../http.js';
import { parseJson } from '../json.js';

const MAX_REASON_LENGTH = 1024;

const errorSchema = v.object({
  error: v.union([v.string(), v.object({ message: v.string() })]),
  code: v.optional(v.pipe(v.string(), v.regex(/^\w{1,64}$/))),
});

/** A request that was turned down. */
export class RefusalError extends ServiceError {
  /** The enclave's word is authenticated. The relay's is not. */
  readonly by: 'enclave' | 'relay';
  readonly status: number;
  /** The refuser's own code, such as BAD_REQUEST, if it gave one. */
  readonly reason: string | undefined;
  /** The policy's decision on this request, if a key of the trust file signed one. */
  envelope?: ActaEnvelope | undefined;
  /** The relay's Retry-After, in seconds. */
  retryAfter?: number | undefined;

  constructor(by: 'enclave' | 'relay', status: number, json: unknown) {
    const stated = v.is(errorSchema, json) ? json : undefined;
    const text = typeof stated?.error === 'object' ? stated.error.message : stated?.error;
    const because = text === undefined ? '' : `: ${text.slice(0, MAX_REASON_LENGTH)}`;
    super('REQUEST_REFUSED', `the ${by} refused the request (HTTP ${status})${because}`);
    this.by = by;
    this.status = status;
    this.reason = stated?.code;
  }
}

export function relayRefusal({ status, body }: { status: number; body: Uint8Array }): RefusalError {
  try {
    return new RefusalError('relay', status, parseJson(body));
  } catch {
    // A proxy's error page explains nothing that the status does not.
    return new RefusalError('relay', status, undefined);
  }
}

/** Gives undefined unless `json` is an error. The status comes from it too: the relay could change HTTP's. */
export function enclaveRefusal(json: unknown): RefusalError | undefined {
  if (!v.is(errorSchema, json)) return undefined;
  return new RefusalError('enclave', httpStatus({ code: json.code ?? '' }), json);
}
