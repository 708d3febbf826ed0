// What an entry shows by itself. Plain data, so that it can come from another thread.
import type { ErrorCode } from '../../protocol/errors.js';
import type { EntryKind } from '../../protocol/log-entry.js';
import type { Decider } from '../acta/decider.js';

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

/** What came of a request. */
export type Outcome = 'inference' | 'refusal' | 'unserved' | 'toolCall' | 'toolRefusal';

/** It is for a model, or for an MCP server's tool. */
export interface Request {
  outcome: Outcome;
  caller: string;
  model?: string | undefined;
  tool?: string | undefined;
  /** Only for a request that was allowed. */
  decidedBy?: Decider | undefined;
}

/** A relay's word that its link to an enclave began or ended. */
export interface SessionEvent {
  enclave: string;
  open: boolean;
  /** Whether that relay signs the log's state over an auditor's challenge. */
  signsChallenges: boolean;
}

export interface EnvelopeFact {
  kind: 'envelope';
  /** The hash, in hex, of the envelope that it says came before it. */
  link: string | undefined;
  type: string;
  decision: string | undefined;
  time: number;
  reason?: string | undefined;
  /** What it decides on, if it is a decision. */
  request?: Request | undefined;
  /** How many decisions it stands for, if it sums up those that got no entry. */
  unlogged?: number | undefined;
  session?: SessionEvent | undefined;
  /** With its root in hex. */
  directoryHead?: { size: number; root: string } | undefined;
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

export type AuditCheck =
  | 'checkpoint'
  | 'tree'
  | 'evidence'
  | 'receipts'
  | 'decisions'
  | 'sequence'
  | 'tails'
  | 'freshness'
  | 'witnesses'
  | 'directory';

export interface Problem {
  check: AuditCheck;
  code: ErrorCode;
  message: string;
}

export interface AuditedEntry {
  number: bigint;
  hash: Uint8Array;
  fact: Fact;
  problems: readonly Problem[];
}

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
