import { Recent } from './recent.js';

const PERIODS = { second: 1000, minute: 60_000, hour: 3_600_000, day: 86_400_000 };
const MAX_CALLERS = 50_000;

export const RATE_FORM = 'a rate such as "60/minute", by the second, minute, hour or day';

export interface Rate {
  count: number;
  periodMs: number;
}

export function parseRate(text: string): Rate | undefined {
  const [, count, unit] = /^([1-9]\d{0,8})\/(second|minute|hour|day)$/.exec(text) ?? [];
  return unit
    ? { count: Number(count), periodMs: PERIODS[unit as keyof typeof PERIODS] }
    : undefined;
}

/** A token bucket for each caller, which holds `count` tokens and refills evenly over the period. */
export class Buckets {
  readonly #rate: Rate;
  readonly #buckets = new Recent<{ tokens: number; at: number }>(MAX_CALLERS);

  constructor(rate: Rate) {
    this.#rate = rate;
  }

  /** Milliseconds until the caller has a token: 0 if it has one now. */
  wait(caller: string, now: number): number {
    const { count, periodMs } = this.#rate;
    return (Math.max(0, 1 - this.#tokens(caller, now)) * periodMs) / count;
  }

  take(caller: string, now: number): void {
    this.#buckets.set(caller, { tokens: this.#tokens(caller, now) - 1, at: now });
  }

  #tokens(caller: string, now: number): number {
    const { count, periodMs } = this.#rate;
    const { tokens, at } = this.#buckets.get(caller) ?? { tokens: count, at: now };
    return Math.min(count, tokens + (Math.max(0, now - at) * count) / periodMs);
  }
}

export type Charge = readonly [buckets: Buckets, caller: string];

/** Takes a token from all of the buckets or from none. Gives the time to wait, or 0 if it took them. */
export function takeAll(charges: readonly Charge[], now: number): number {
  const wait = Math.max(0, ...charges.map(([buckets, caller]) => buckets.wait(caller, now)));
  if (wait === 0) for (const [buckets, caller] of charges) buckets.take(caller, now);
  return wait;
}
