// That a bundle's three entries stand in one log, in their order.
import { type Bundle, type LoggedPart, loggedEntries } from '../protocol/bundle.js';
import type { PublicKey } from '../protocol/crypto/index.js';
import { VerificationError } from '../protocol/errors.js';
import { verifyInclusionReceipt } from '../protocol/mmr/inclusion-receipt.js';
import { leafCount } from '../protocol/mmr/indices.js';
import { areOfOneLog, type Included } from './one-log.js';
import type { Steps } from './report.js';
import type { Trust } from './trust.js';

export const LOG_CHECKS = { log: 'Log' } as const;

const UNTIED =
  'Nothing ties the three inclusion receipts to one checkpoint, so they could be from different forks of the log. `airlock log forward` ties them.';

/** How a reader who can reach the relay completes a bundle. What it gives is verified like any other. */
export interface Anchor {
  underCheckpoint(bundle: Bundle): Promise<Bundle>;
}

/** Gives the bundle as `anchor` has completed it. */
export async function checkLogged(
  checks: Steps<keyof typeof LOG_CHECKS>,
  given: Bundle,
  trust: Trust,
  anchor?: Anchor,
): Promise<Bundle> {
  const { bundle, tied } = await checks.run(
    'log',
    async () => {
      const bundle = (await anchor?.underCheckpoint(given)) ?? given;
      return { bundle, ...placesOf(bundle, trust) };
    },
    ({ places, tied }) =>
      `The log's key signed ${tied ? 'a log that holds' : 'a place for each of'} the evidence, the receipt (entry ${leafCount(places.receipt.index)}) and the decision.`,
  );
  if (!tied) checks.warn(UNTIED);
  return bundle;
}

/** One key must have signed all three places, or their order means nothing. */
function placesOf(
  bundle: Bundle,
  trust: Trust,
): { places: Record<LoggedPart, Included>; tied: boolean } {
  const entries = loggedEntries(bundle);
  const place = (part: LoggedPart, keys: readonly PublicKey[]): Included => {
    const [entry, receipt] = [entries[part], bundle.inclusion[part]];
    return { entry, receipt, ...verifyInclusionReceipt(receipt, entry, keys) };
  };
  const receipt = place('receipt', trust.logKeys);
  const attestation = place('attestation', [receipt.key]);
  const envelope = place('envelope', [receipt.key]);
  if (attestation.index >= receipt.index || receipt.index >= envelope.index) {
    throw new VerificationError(
      'LOG_ORDER_INVALID',
      'the log does not hold the evidence, the receipt and the decision in that order',
    );
  }
  const places = { attestation, receipt, envelope };
  return { places, tied: areOfOneLog(Object.values(places)) };
}
