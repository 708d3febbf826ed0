// One request to the hardware at a time, so that no number of challenges can starve a renewal.
import { messageOf, ServiceError } from '../../protocol/errors.js';
import type { Platform } from './platform.js';

const MAX_WAITING_CHALLENGES = 16;
const RETRY_AFTER_MS = [250, 1000];

export type Wait = (milliseconds: number) => Promise<unknown>;

export interface Device {
  /** For messages. */
  readonly name: string;
  readonly simulated: boolean;
  /** The pause between two requests that keeps within the device's quota. */
  readonly gapMs: number;
}

export function queued(device: Device, attest: Platform['attest'], wait: Wait): Platform['attest'] {
  let free: Promise<unknown> = Promise.resolve();
  let waiting = 0;

  // Every failure is retried: the launcher reports an outage at Google as a bad request.
  const attempt = (
    binding: Parameters<typeof attest>[0],
    failures = 0,
  ): ReturnType<typeof attest> =>
    attest(binding).catch(async (cause: unknown) => {
      const delay = RETRY_AFTER_MS[failures];
      if (delay === undefined) {
        const message = `${device.name} gave no evidence: ${messageOf(cause)}`;
        throw new ServiceError('EVIDENCE_UNAVAILABLE', message, { cause });
      }
      await wait(Math.max(delay, device.gapMs));
      return attempt(binding, failures + 1);
    });

  return async (binding) => {
    if (binding.challenge !== undefined && waiting >= MAX_WAITING_CHALLENGES) {
      throw new ServiceError('RATE_LIMITED', 'too many requests for fresh evidence');
    }
    waiting += 1;
    const evidence = free.then(() => attempt(binding));
    free = evidence.catch(() => {}).then(() => device.gapMs > 0 && wait(device.gapMs));
    return evidence.finally(() => {
      waiting -= 1;
    });
  };
}
