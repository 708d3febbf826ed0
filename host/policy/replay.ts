import { CLOCK_SKEW_MS, type Clock } from '../../protocol/time.js';

/** Gives true the first time that it sees an id, and false from then until `expiresAt` at least. */
export type ClaimOnce = (id: string, expiresAt: number) => boolean | Promise<boolean>;

/** For one process. It never forgets a live proof, so only the rate of proofs bounds its size. */
export function claimInMemory(clock: Clock): ClaimOnce {
  const byMinute = new Map<number, Set<string>>();
  return (id, expiresAt) => {
    for (const [minute, ids] of byMinute) {
      if (ids.has(id)) return false;
      if (minute * CLOCK_SKEW_MS < clock()) byMinute.delete(minute);
    }
    const minute = Math.ceil(expiresAt / CLOCK_SKEW_MS);
    byMinute.set(minute, (byMinute.get(minute) ?? new Set<string>()).add(id));
    return true;
  };
}
