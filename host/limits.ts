import { WINDOW } from '../link/messages.js';
import { MAX_REQUEST_BYTES } from '../protocol/http.js';
import { CLIENT_TIMEOUT_MS } from '../protocol/remote/keep-alive.js';

interface Limit {
  fallback: number;
  max: number;
  meaning: string;
}

const HOUR_MS = 3_600_000;

/** Each is a flag of `relay`, and a key of its config file. The least that any may be is 1. */
export const LIMITS = {
  maxBodyBytes: {
    fallback: MAX_REQUEST_BYTES,
    max: MAX_REQUEST_BYTES,
    meaning: "the size of one request's body",
  },
  maxBufferedBytes: {
    fallback: 64 << 20,
    max: 2 ** 40,
    meaning: 'the bodies, in and out, held at once for inferences, and again for all else',
  },
  maxConnections: { fallback: 1024, max: 1 << 20, meaning: 'HTTP connections' },
  maxQueue: { fallback: 256, max: WINDOW, meaning: 'requests in hand for one enclave' },
  clientTimeoutMs: {
    fallback: CLIENT_TIMEOUT_MS,
    max: HOUR_MS,
    meaning: 'the time to send a request, and again to read its answer',
  },
  inferenceTimeoutMs: {
    fallback: 60_000,
    max: HOUR_MS,
    meaning: 'the time for an enclave to answer',
  },
  drainMs: { fallback: 10_000, max: HOUR_MS, meaning: 'the time to finish requests on SIGTERM' },
} as const satisfies Record<string, Limit>;

export type Limits = Record<keyof typeof LIMITS, number>;

export function withDefaultLimits(given: Partial<Limits> = {}): Limits {
  const names = Object.keys(LIMITS) as (keyof Limits)[];
  return Object.fromEntries(
    names.map((name) => [name, given[name] ?? LIMITS[name].fallback]),
  ) as Limits;
}
