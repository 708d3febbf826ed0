import type { MeasurementType, Register } from '../../protocol/air/claims.js';
import type { Binding } from '../../protocol/identity.js';
import type { Measurements, PlatformTrust } from './platform-trust.js';

/** Without `measurements` the enclave's code is reported as not checked. No trust file gives that. */
export type EvidencePolicy = Omit<PlatformTrust, 'simulated' | 'measurements'> &
  Partial<Pick<PlatformTrust, 'measurements'>>;

/** What the vendor says about the machine under the enclave. */
export interface PlatformState {
  /** Null if the vendor gives it none. */
  tcbStatus: string | null;
  /** When the vendor said so. */
  ratedAt: number;
  /** The date of the TCB that a token's status is for, which can be long before the token. */
  tcbDate?: number | undefined;
  advisories: readonly string[];
  /** Throws unless `policy` accepts the machine, and the way in which it launched the enclave. */
  check(policy: EvidencePolicy): void;
}

/** Evidence whose signature leads to a trusted root. Whether its enclave is acceptable is not yet known. */
export interface VerifiedEvidence {
  /** Who signed it, in words. */
  signer: string;
  /** True under any root but the vendor's, whatever the trust file or the evidence says. */
  simulated: boolean;
  debug: boolean;
  /** A TDX quote has no date. */
  issuedAt: number | undefined;
  /** No receipt may name this evidence earlier. */
  notBefore: number;
  /** No receipt may name this evidence later. */
  expiresAt: number;
  /** Nitro has none. */
  platform?: PlatformState;
  warnings?: readonly string[];
  measurements: Measurements;
  /** Confidential Space: the model's hash among the launch settings, as it was written. */
  launchedFor?: string | undefined;
  /** The hash of the model that the enclave says it runs. No part of the evidence, and not yet checked. */
  statedModel?: Uint8Array | undefined;
  /** Measurements that a trust file may not leave open. */
  mustPin?: readonly string[];
  /** Whether pinning these measurements is enough to fix the enclave's own code. */
  pinsCode(names: readonly string[]): boolean;
  measurementType: MeasurementType;
  /** What a receipt's register must hold, in hex. */
  register(name: Register): string | undefined;
  /** Throws unless the hardware signed exactly this. */
  checkBinding(binding: Binding): void;
}
