// What an enclave must show before the relay sends it a request.
import type { Message } from '../../link/messages.js';
import type { Attestation } from '../../protocol/attestation.js';
import { VerificationError } from '../../protocol/errors.js';
import type { Clock } from '../../protocol/time.js';
import { appraiseEnclave, type TrustedEnclave } from '../../verifier/enclave.js';
import type { AddCollateral } from '../collateral/source.js';
import type { Directory } from '../directory/directory.js';
import type { Ledger } from '../log/ledger.js';

export interface AdmissionOptions {
  directory: Directory;
  ledger: Ledger;
  clock: Clock;
  addCollateral: AddCollateral;
}

/** Standing evidence that has been appraised and logged. */
export interface Admitted extends TrustedEnclave {
  entryHash: Uint8Array;
}

/** The enclave is trusted and alive, and this log is the one that holds its receipts. */
export async function checkWelcome(
  { platform, identity, evidence, acknowledged }: Message<'welcome'>,
  challenge: Uint8Array,
  { directory, ledger, clock, addCollateral }: AdmissionOptions,
): Promise<Attestation> {
  const attestation = await addCollateral({ platform, identity, evidence });
  const trust = await directory.admissionTrust();
  const enclave = await appraiseEnclave(attestation, trust, { value: challenge, now: clock() });
  const logged = await ledger.lastSequence(enclave.identity.signing_key);
  if (logged < acknowledged) {
    const lost = `the enclave has handed over ${acknowledged} receipts, and this log holds ${logged} of them`;
    throw new VerificationError(
      'SEQUENCE_GAP',
      `${lost}; use the log that has them, or restart the enclave`,
    );
  }
  return enclave.attestation;
}

export async function admit(
  standing: Attestation,
  { directory, ledger, addCollateral }: AdmissionOptions,
): Promise<Admitted> {
  const attestation = await addCollateral(standing);
  const enclave = await appraiseEnclave(attestation, await directory.admissionTrust());
  const entryHash = await ledger.recordAttestation(attestation);
  await directory.announce(enclave);
  return { ...enclave, entryHash };
}
