// The log as a table, for the command's CSV and the explorer alike.
import { toHex } from '../../protocol/bytes.js';
import type { EntryKind } from '../../protocol/log-entry.js';
import { formatTime } from '../../protocol/time.js';
import { type Decider, WITHOUT_POLICY } from '../acta/decider.js';
import type { AuditedEntry, EnvelopeFact, Fact, Outcome } from './facts.js';
import { UNKNOWN } from './labels.js';

/** Programs read the CSV by position, so a new column goes last. */
export const COLUMNS = [
  'entry',
  'kind',
  'hash',
  'enclave',
  'model',
  'sequence',
  'time',
  'status',
  'detail',
  'caller',
  'decision',
  'reason',
  'tool',
  'day',
  'counted',
] as const satisfies readonly (keyof AuditRow)[];

export type Column = (typeof COLUMNS)[number];

export interface AuditRow {
  entry: bigint;
  kind: EntryKind;
  hash: string;
  enclave?: string | undefined;
  model?: string | undefined;
  sequence?: bigint | undefined;
  time?: string | undefined;
  /** `ok`, or the code of the entry's first fault. */
  status: string;
  detail?: string | undefined;
  /** An agent's id, `key:NAME`, `(anonymous)`, `(hidden)` or `(unknown)`. */
  caller?: string | undefined;
  decision?: string | undefined;
  reason?: string | undefined;
  /** The tool of an MCP call. */
  tool?: string | undefined;
  /** In UTC. Both rows of an inference have the day of its receipt. */
  day?: string | undefined;
  /** What the row counts as. Of an inference's two rows, only the receipt has it. */
  counted?: Outcome | undefined;
  /** What stands behind an `allow`. In the CSV, a receipt's `detail` says so if no policy does. */
  decidedBy?: Decider | undefined;
}

export interface DatedRow {
  row: AuditRow;
  /** The time that filters go by. An inference has one, so that no filter parts its two rows. */
  at: number | undefined;
}

/** A receipt's row takes its caller from the entry after it. */
export function datedRow(entry: AuditedEntry, before?: Fact, after?: Fact): DatedRow {
  const { number, hash, fact, problems } = entry;
  const time = 'time' in fact ? fact.time : undefined;
  const at = before?.kind === 'receipt' && allowsInference(fact) ? before.time : time;
  const about = describe(fact, after);
  const row = {
    entry: number,
    kind: fact.kind === 'fault' ? fact.of : fact.kind,
    hash: toHex(hash),
    time: time === undefined ? undefined : formatTime(time),
    day: at === undefined ? undefined : formatTime(at).split('T')[0],
    status: problems[0]?.code ?? 'ok',
    ...about,
    detail: problems.map(({ message }) => message).join('; ') || about.detail,
  };
  return { row, at };
}

function allowsInference(fact: Fact | undefined): fact is EnvelopeFact {
  return fact?.kind === 'envelope' && fact.request?.outcome === 'inference';
}

function describe(fact: Fact, after: Fact | undefined): Partial<AuditRow> {
  switch (fact.kind) {
    case 'fault':
      return {};
    case 'attestation':
      return { enclave: fact.enclave, model: fact.model, detail: fact.issuer };
    case 'tally':
      return {
        enclave: fact.enclave,
        sequence: fact.count,
        detail: fact.final ? 'final' : undefined,
      };
    case 'receipt': {
      const decided = allowsInference(after) ? after : undefined;
      const decidedBy = decided?.request?.decidedBy;
      return {
        enclave: fact.enclave,
        model: fact.model,
        sequence: fact.sequence,
        caller: decided?.request?.caller ?? UNKNOWN,
        decision: decided?.decision ?? UNKNOWN,
        reason: decided?.reason,
        counted: 'inference',
        decidedBy,
        detail: decidedBy && decidedBy !== 'policy' ? WITHOUT_POLICY[decidedBy] : undefined,
      };
    }
    case 'envelope': {
      const { type, decision, reason, request } = fact;
      return {
        model: request?.model,
        detail: `${type} ${decision ?? ''}`.trim(),
        caller: request?.caller,
        decision,
        reason,
        tool: request?.tool,
        decidedBy: request?.decidedBy,
        counted: request?.outcome === 'inference' ? undefined : request?.outcome,
      };
    }
  }
}
