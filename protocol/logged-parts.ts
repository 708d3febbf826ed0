// The three entries of the log that a bundle rests on.

import type { ActaEnvelope } from './acta/envelope.js';
import { type Attestation, encodeAttestationEntry } from './attestation.js';
import { canonicalJson } from './json.js';
import { afresh, type Recall } from './recall.js';

/** In the order in which they are logged. */
export const LOGGED_PARTS = ['attestation', 'receipt', 'envelope'] as const;

export type LoggedPart = (typeof LOGGED_PARTS)[number];

export type Entries = Record<LoggedPart, Uint8Array>;

export function forEachPart<T>(make: (part: LoggedPart) => T): Record<LoggedPart, T> {
  return { attestation: make('attestation'), receipt: make('receipt'), envelope: make('envelope') };
}

export function loggedEntries(
  bundle: Attestation & { receipt: Uint8Array; envelope: ActaEnvelope },
  recall: Recall = afresh,
): Entries {
  const { platform, identity, evidence, collateral } = bundle;
  return {
    attestation: recall(encodeAttestationEntry, { platform, identity, evidence, collateral }),
    receipt: bundle.receipt,
    envelope: canonicalJson(bundle.envelope),
  };
}
