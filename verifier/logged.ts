// That a bundle's three entries stand in one log, in their order.

import type { Bundle, Witnessed } from '../protocol/bundle.js';
import type { PublicKey } from '../protocol/crypto/index.js';
import { VerificationError } from '../protocol/errors.js';
import { type Entries, type LoggedPart, loggedEntries } from '../protocol/logged-parts.js';
import {
  decodeInclusionReceipt,
  verifyDecodedInclusion,
} from '../protocol/mmr/inclusion-receipt.js';
import { leafCount } from '../protocol/mmr/indices.js';
import type { Recall } from '../protocol/recall.js';
import { areOfOneLog, type Included } from './one-log.js';
import type { Steps } from './report.js';
import type { Trust } from './trust.js';
import { checkWitnessed } from './witnessed-bundle.js';
import { type Cosigner, demandedQuorum, describeCosigners, type Witnessing } from './witnesses.js';

export const LOG_CHECKS = { log: 'Log', witnesses: 'Witnesses' } as const;

type LogSteps = Steps<keyof typeof LOG_CHECKS>;

export const UNTIED =
  'Nothing ties the three inclusion receipts to one checkpoint, so they could be from different forks of the log. `airlock log forward` ties them.';

/** How a reader who can reach the relay completes a bundle. What it gives is verified like any other. */
export interface Anchor {
  /** `entries` are the bundle's own. */
  underCheckpoint(bundle: Bundle, entries: Entries): Promise<Bundle>;
  witnessed(bundle: Bundle): Promise<Witnessed | undefined>;
}

export interface Logged {
  /** As the anchor has completed it. */
  bundle: Bundle;
  cosigners: Cosigner[];
}

export async function checkLogged(
  checks: LogSteps,
  given: Bundle,
  trust: Trust,
  anchor?: Anchor,
  recall?: Recall,
): Promise<Logged> {
  const { bundle, places, tied } = await checks.run(
    'log',
    async () => {
      const entries = loggedEntries(given, recall);
      const { inclusion } = (await anchor?.underCheckpoint(given, entries)) ?? given;
      return { bundle: { ...given, inclusion }, ...placesOf(entries, inclusion, trust) };
    },
    ({ places, tied }) =>
      `The log's key signed ${tied ? 'a log that holds' : 'a place for each of'} the evidence, the receipt (entry ${leafCount(places.receipt.index)}) and the decision.`,
  );
  if (!tied) checks.warn(UNTIED);
  let { witnessed } = bundle;
  const found = await reportWitnesses(checks, trust, async () => {
    witnessed = (await anchor?.witnessed(bundle)) ?? witnessed;
    return checkWitnessed(witnessed, places, trust);
  });
  return {
    bundle: witnessed ? { ...bundle, witnessed } : bundle,
    cosigners: found?.cosigners ?? [],
  };
}

/** The step counts as passed only if a quorum was demanded, since nothing else rules a fork out. */
export async function reportWitnesses(
  checks: LogSteps,
  trust: Trust,
  step: () => Promise<Witnessing | undefined>,
): Promise<Witnessing | undefined> {
  const describe = (found: Witnessing | undefined): string =>
    found ? describeCosigners(found) : 'There are no cosignatures, and none is demanded.';
  const found = await checks.run('witnesses', step, describe);
  if (demandedQuorum(trust.witnesses) !== undefined) return found;
  checks.retract('witnesses', found || trust.witnesses ? describe(found) : undefined);
  return found;
}

/** One key must have signed all three places, or their order means nothing. */
function placesOf(
  entries: Entries,
  inclusion: Bundle['inclusion'],
  trust: Trust,
): { places: Record<LoggedPart, Included>; tied: boolean } {
  const place = (part: LoggedPart, keys: readonly PublicKey[]): Included => {
    const [entry, receipt] = [entries[part], decodeInclusionReceipt(inclusion[part])];
    return { entry, receipt, ...verifyDecodedInclusion(receipt, entry, keys) };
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
