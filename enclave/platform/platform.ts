import type { EnclaveMeasurements } from '../../protocol/air/claims.js';
import type { Binding, Identity } from '../../protocol/identity.js';

export interface Evidence {
  bytes: Uint8Array;
  /** Read back from the evidence itself. */
  measurements: EnclaveMeasurements;
  /** In milliseconds, by the hardware's clock where the evidence has a date. */
  issuedAt: number;
  /** No receipt may name this evidence later. */
  expiresAt: number;
}

/** Whose challenge it is: the relay's as it connects, or a client's. */
export type Asker = 'relay' | 'client';

export interface Platform {
  /** The format of the evidence. */
  readonly name: string;
  readonly securityMode: Identity['security_mode'];
  attest(binding: Binding, asker?: Asker): Promise<Evidence>;
  /** For an enclave that awaits its model. Throws if this one could not record a model. */
  openRegister(): Promise<ModelRegister>;
  /** Nitro only: a document for AWS KMS, which binds this key and no identity. */
  attestKey?(publicKey: Uint8Array): Promise<Uint8Array>;
}

/** What the hardware keeps of a model's hash, and shows in all later evidence. */
export interface ModelRegister {
  /** Where the launch has fixed the model already. */
  readonly launchedFor?: Uint8Array;
  record(modelHash: Uint8Array): Promise<void>;
}
