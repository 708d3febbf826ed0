// What an entry shows by itself. Plain data, so that it can come from another thread.
import type { ErrorCode } from '../../protocol/errors.js';
import type { EntryKind } from '../../protocol/log-entry.js';

export interface AttestationFact {
  kind: 'attestation';
  /** SHA-256 of the enclave's signing key, in hex. */
  enclave: string;
  issuer: string;
  model: string;
  modelHash: string;
  platform: string;
  simulated: boolean;
  warnings: string[];
}

export interface ReceiptFact {
  kind: 'receipt';
  enclave: string;
  model: string;
  sequence: bigint;
  time: number;
}

export interface EnvelopeFact {
  kind: 'envelope';
  /** The hash, in hex, of the envelope that it says came before it. */
  link: string | undefined;
  type: string;
  decision: string | undefined;
  time: number;
}

export interface TallyFact {
  kind: 'tally';
  enclave: string;
  serial: bigint;
  count: bigint;
  time: number;
  final: boolean;
}

export interface Fault {
  kind: 'fault';
  of: EntryKind;
  code: ErrorCode;
  message: string;
}

export type Fact = AttestationFact | ReceiptFact | EnvelopeFact | TallyFact | Fault;

/** Entries that follow each other in the log. */
export interface Run {
  /** The number of the first. */
  first: bigint;
  entries: readonly Uint8Array[];
  /** The entry before the first, which may be the receipt that the first decides on. */
  before: Uint8Array | undefined;
}

export interface LoggedEvidence {
  number: bigint;
  entry: Uint8Array;
}

/** Gives the attestation entries that hold the evidence with this hash, in hex. */
export type FindEvidence = (hash: string) => LoggedEvidence[] | Promise<LoggedEvidence[]>;

/** Verifies each entry of a run, and gives one fact for each. */
export type Examine = (run: Run, find: FindEvidence) => Promise<Fact[]>;
