import { ServiceError } from '../protocol/errors.js';
import type { Clock } from '../protocol/time.js';

export interface Rate {
  perSecond: number;
  burst: number;
}

/** A token bucket. The function that it gives takes one token, or throws. */
export function rateLimit({ perSecond, burst }: Rate, clock: Clock): () => void {
  let tokens = burst;
  let last = clock();
  return () => {
    const now = clock();
    tokens = Math.min(burst, tokens + (Math.max(0, now - last) * perSecond) / 1000);
    last = now;
    if (tokens < 1) throw new ServiceError('RATE_LIMITED', 'too many requests for fresh evidence');
    tokens -= 1;
  };
}
