import type { Proof } from '../../protocol/acta/dpop.js';
import { VerificationError } from '../../protocol/errors.js';

const MINUTE_MS = 60_000;

/**
 * Gives a function that is true of each proof once. It never forgets a live proof, so only the
 * rate at which one process can verify them bounds its size.
 */
export function proofMemory(): (proof: Proof, now: number) => boolean {
  const byMinute = new Map<number, Set<string>>();
  return ({ id, expiresAt }, now) => {
    for (const [minute, ids] of byMinute) {
      if (ids.has(id)) return false;
      if (minute * MINUTE_MS < now) byMinute.delete(minute);
    }
    const minute = Math.ceil(expiresAt / MINUTE_MS);
    byMinute.set(minute, (byMinute.get(minute) ?? new Set<string>()).add(id));
    return true;
  };
}

export function refuseReplay(): never {
  throw new VerificationError('ACTA_PROOF_INVALID', 'the DPoP proof is a replay');
}
