// Spent DPoP proofs, in the store, so that neither a restart nor another relay takes one again.
import { utf8 } from '../../protocol/bytes.js';
import { CLOCK_SKEW_MS } from '../../protocol/time.js';
import type { Store } from '../store/store.js';

const PREFIX = 'proof/';
const PAGE = 1000;

/** Sorts by expiry, so that the expired ones come first. A proof's expiry is signed into it. */
export function proofRecord(id: string, expiresAt: number): string {
  return `${PREFIX}${String(Math.floor(expiresAt)).padStart(16, '0')}/${id}`;
}

/** Keeps each proof a little longer than it lives, for relays whose clocks are behind. */
export async function forgetProofs(store: Store, now: number): Promise<void> {
  const [from, until] = [utf8(PREFIX), utf8(proofRecord('', now - 2 * CLOCK_SKEW_MS))];
  for (;;) {
    const expired = (await store.records(from, PAGE)).filter(
      ([key]) => Buffer.compare(key, until) < 0,
    );
    if (expired.length === 0) return;
    await store.update(async () => ({ records: expired.map(([key]) => [key, undefined]) }));
  }
}
