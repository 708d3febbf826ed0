import type { MeasurementType, Register } from '../../protocol/air/claims.js';
import type { Binding } from '../../protocol/identity.js';
import type { Measurements } from '../trust.js';

/** Evidence whose signature leads to a trusted root. Whether its enclave is acceptable is not yet known. */
export interface VerifiedEvidence {
  /** Who signed it, in words. */
  signer: string;
  /** True under any root but the vendor's, whatever the trust file or the evidence says. */
  simulated: boolean;
  debug: boolean;
  issuedAt: number;
  /** No receipt may name this evidence later. */
  expiresAt: number;
  measurements: Measurements;
  /** The registers that change with the enclave's own code. */
  codeRegisters: readonly string[];
  measurementType: MeasurementType;
  /** What a receipt's register must hold, in hex. */
  register(name: Register): string | undefined;
  /** Throws unless the hardware signed exactly this. */
  checkBinding(binding: Binding): void;
}
