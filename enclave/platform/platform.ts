import type { EnclaveMeasurements } from '../../protocol/air/claims.js';
import type { Identity } from '../../protocol/identity.js';

/** What the hardware is asked to sign. */
export interface Binding {
  signingKey: Uint8Array;
  identityDigest: Uint8Array;
  challenge: Uint8Array | undefined;
}

export interface Evidence {
  bytes: Uint8Array;
  /** Read back from the evidence itself. */
  measurements: EnclaveMeasurements;
  /** By the hardware's clock, in milliseconds. */
  issuedAt: number;
  /** No receipt may name this evidence later. */
  expiresAt: number;
}

export interface Platform {
  /** The format of the evidence. */
  readonly name: string;
  readonly securityMode: Identity['security_mode'];
  attest(binding: Binding): Promise<Evidence>;
}
