// Which of AIR's two levels of assurance a verified bundle reaches (sections 7.3 and 8).
import type { AirClaims, Register } from '../protocol/air/claims.js';
import type { TrustedEnclave } from './enclave.js';
import { matchesPins, platformTrust } from './evidence/policy.js';
import type { Assurance } from './report.js';
import type { Trust } from './trust.js';

/** The registers that a receipt may leave out, by their names in a trust file. */
const OPTIONAL: Readonly<Record<string, Register>> = {
  pcr3: 'pcr3',
  pcr4: 'pcr4',
  pcr8: 'pcr8',
  rtmr2: 'pcr3',
  rtmr3: 'pcr4',
};

/** The pinned registers that the receipt leaves out. They are checked in the evidence all the same. */
export function omittedRegisters(
  { enclave_measurements: stated }: AirClaims,
  { attestation, evidence }: TrustedEnclave,
  trust: Trust,
): string[] {
  const omissions = platformTrust(trust, attestation.platform)
    .measurements.filter((set) => matchesPins(evidence, set))
    .map((set) => Object.keys(set).filter((name) => OPTIONAL[name] && !stated[OPTIONAL[name]]));
  return omissions.toSorted((a, b) => a.length - b.length)[0] ?? [];
}

export function assuranceOf(
  { attestation, evidence }: TrustedEnclave,
  omitted: readonly string[],
  isFresh: boolean,
): Assurance {
  // A token shows none of the registers with which a receipt's must be reconciled.
  const reconciled = attestation.platform !== 'confidential-space' && omitted.length === 0;
  const production = !evidence.simulated && !evidence.debug;
  return reconciled && production && isFresh ? 'end-to-end' : 'air-local';
}
