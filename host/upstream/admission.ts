// What an enclave must show before the relay sends it a request.
import type { Message } from '../../link/messages.js';
import type { Attestation } from '../../protocol/attestation.js';
import { VerificationError } from '../../protocol/errors.js';
import type { Clock } from '../../protocol/time.js';
import { appraiseEnclave, type TrustedEnclave } from '../../verifier/enclave.js';
import type { Trust } from '../../verifier/trust.js';
import type { AddCollateral } from '../collateral/source.js';
import type { Ledger } from '../log/ledger.js';

export interface AdmissionOptions {
  trust: Trust;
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
  { trust, ledger, clock, addCollateral }: AdmissionOptions,
): Promise<Attestation> {
  const attestation = await addCollateral({ platform, identity, evidence });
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
  { trust, ledger, addCollateral }: AdmissionOptions,
): Promise<Admitted> {
  const attestation = await addCollateral(standing);
  const enclave = await appraiseEnclave(attestation, trust);
  return { ...enclave, entryHash: await ledger.recordAttestation(attestation) };
}
