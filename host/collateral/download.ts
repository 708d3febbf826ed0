// One GET from a service that may be slow, busy or down.
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, ServiceError } from '../../protocol/errors.js';
import type { EventSink } from '../../protocol/events.js';
import type { Clock } from '../../protocol/time.js';

const MAX_BODY_BYTES = 256 << 10;
const MAX_WARNING_LENGTH = 500;
/** With three attempts of ten seconds, this fits in the minute of an enclave's admission. */
const MAX_PAUSES_MS = 20_000;
/** So that one mistaken answer cannot keep a revocation away for long. */
const MAX_RETRY_AFTER_MS = 10 * 60_000;

export interface Patience {
  /** For one attempt, with its body. */
  timeoutMs: number;
  /** The least pause before each further attempt. */
  retryAfterMs: readonly number[];
  wait?: (milliseconds: number) => Promise<unknown>;
}

export const PATIENCE: Patience = { timeoutMs: 10_000, retryAfterMs: [500, 2000] };

/** What lasts from one download to the next. */
export interface Caller {
  clock: Clock;
  events: EventSink;
  /** No download starts earlier. It is set when the service asks for a longer pause than fits. */
  notBefore: number;
}

export interface Download {
  headers: Headers;
  body: Buffer;
}

/** Follows no redirect: the relay contacts only what its operator has named. */
export async function download(url: string, patience: Patience, caller: Caller): Promise<Download> {
  const { timeoutMs, retryAfterMs, wait = sleep } = patience;
  if (caller.clock() < caller.notBefore)
    throw unavailable(url, 'the pause that the service asked for has not ended');
  for (let failures = 0, paused = 0; ; failures++) {
    let refusal: Response | undefined;
    try {
      const signal = AbortSignal.timeout(timeoutMs);
      const response = await fetch(url, { redirect: 'manual', signal });
      // Intel announces the end of an API's version in this way.
      const warning = response.headers.get('warning')?.slice(0, MAX_WARNING_LENGTH);
      if (warning) caller.events('collateral_warning', { url, warning });
      if (response.status === 200)
        return { headers: response.headers, body: await readBody(response) };
      refusal = response;
      await response.body?.cancel();
      throw new Error(`HTTP ${response.status}`);
    } catch (cause) {
      // fetch says only "fetch failed", and keeps the reason in its own cause.
      const reason = messageOf((cause instanceof Error && cause.cause) || cause);
      if (refusal && refusal.status < 500 && refusal.status !== 429)
        throw unavailable(url, reason, cause);
      const asked = pauseAskedBy(refusal, caller.clock());
      const delay = Math.max(asked, retryAfterMs[failures] ?? Infinity);
      paused += delay;
      if (paused > MAX_PAUSES_MS) {
        if (asked === 0) throw unavailable(url, reason, cause);
        caller.notBefore = Math.max(caller.notBefore, caller.clock() + asked);
        throw unavailable(
          url,
          `${reason}; the next attempt waits ${Math.ceil(asked / 1000)} s`,
          cause,
        );
      }
      await wait(delay);
    }
  }
}

/** `Retry-After` has seconds or a date (RFC 9110, section 10.2.3). */
function pauseAskedBy(refusal: Response | undefined, now: number): number {
  const text = refusal?.headers.get('retry-after') ?? '';
  const asked = /^\d+$/.test(text) ? Number(text) * 1000 : Date.parse(text) - now;
  return asked > 0 ? Math.min(asked, MAX_RETRY_AFTER_MS) : 0;
}

function unavailable(url: string, reason: string, cause?: unknown): ServiceError {
  return new ServiceError('COLLATERAL_UNAVAILABLE', `cannot get ${url}: ${reason}`, { cause });
}

async function readBody({ body }: Response): Promise<Buffer> {
  let bytes = Buffer.alloc(0);
  for await (const chunk of body ?? []) {
    bytes = Buffer.concat([bytes, chunk]);
    if (bytes.length > MAX_BODY_BYTES)
      throw new Error(`the answer is over ${MAX_BODY_BYTES} bytes`);
  }
  return bytes;
}
