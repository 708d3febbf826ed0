// The filters of the command and the explorer. They choose rows, and have no part in any check.
import { InputError } from '../../protocol/errors.js';
import { formatTime, parseTime } from '../../protocol/time.js';
import type { DatedRow } from './rows.js';

const DAY_MS = 86_400_000;

export const FILTERS = [
  {
    name: 'since',
    value: 'time',
    help: 'from the start of this UTC date, or from this time',
    example: '2026-01-01',
  },
  {
    name: 'until',
    value: 'time',
    help: 'through this UTC date, or before this time',
    example: '2026-01-31T12:00:00Z',
  },
  { name: 'model', value: 'name', help: 'for this model', example: 'spam-classifier' },
  {
    name: 'caller',
    value: 'name',
    help: 'by this agent id, key:NAME, (anonymous) or (hidden)',
    example: 'key:ci',
  },
] as const satisfies readonly ({ name: keyof AuditFilter } & Record<string, string>)[];

export interface AuditFilter {
  /** A date, which starts at midnight UTC, or an RFC 3339 time with its zone. It is included. */
  since?: string | Date | undefined;
  /** A date, all of which is included, in UTC; or a time, which is not included. */
  until?: string | Date | undefined;
  /** A model's whole name. */
  model?: string | undefined;
  /** A caller as the counts name it. */
  caller?: string | undefined;
}

/** `since` is included and `until` is not, so periods that meet count nothing twice. */
export interface Filter {
  since: number | undefined;
  until: number | undefined;
  model: string | undefined;
  caller: string | undefined;
}

export function parseFilter(given: AuditFilter): Filter {
  const since = instant('since', given.since, 0);
  const until = instant('until', given.until, DAY_MS);
  if (since !== undefined && until !== undefined && since >= until) {
    const ends = `"since" (${formatTime(since)}) must come before "until" (${formatTime(until)})`;
    throw new InputError('USAGE', `the period is empty: ${ends}`);
  }
  return { since, until, model: name('model', given.model), caller: name('caller', given.caller) };
}

function instant(field: string, given: unknown, intoDay: number): number | undefined {
  if (given === undefined) return undefined;
  if (given instanceof Date && !Number.isNaN(given.getTime())) return given.getTime();
  const text = typeof given === 'string' ? given.trim() : '';
  const midnight = parseTime(`${text}T00:00Z`);
  const time = midnight === undefined ? parseTime(text) : midnight + intoDay;
  if (time !== undefined) return time;
  const forms = 'a date such as 2026-01-31, or a time with its zone such as 2026-01-31T12:00:00Z';
  throw new InputError('USAGE', `"${field}" must be ${forms}, and not "${String(given)}"`);
}

/** An empty name is most likely a shell variable that was not set. */
function name(field: string, given: unknown): string | undefined {
  if (given === undefined || (typeof given === 'string' && given !== '')) return given;
  throw new InputError('USAGE', `"${field}" must be one name, and not empty`);
}

export function inPeriod({ since, until }: Filter, at: number = Number.NaN): boolean {
  return (since === undefined || at >= since) && (until === undefined || at < until);
}

/** A row that lacks a value does not match a filter on it. */
export function matches(filter: Filter, { row, at }: DatedRow): boolean {
  const { model = row.model, caller = row.caller } = filter;
  return inPeriod(filter, at) && model === row.model && caller === row.caller;
}

/** The filter as it was understood: times in UTC, `since` included and `until` not. */
export type AppliedFilter = Record<keyof Filter, string | null>;

export function appliedFilter({ since, until, model, caller }: Filter): AppliedFilter | null {
  const applied = {
    since: since === undefined ? null : formatTime(since),
    until: until === undefined ? null : formatTime(until),
    model: model ?? null,
    caller: caller ?? null,
  };
  return Object.values(applied).some((value) => value !== null) ? applied : null;
}

export function describeFilter({ since, until, model, caller }: AppliedFilter): string {
  return [
    since && `at or after ${since}`,
    until && `before ${until}`,
    model && `model ${JSON.stringify(model)}`,
    caller && `caller ${JSON.stringify(caller)}`,
  ]
    .filter(Boolean)
    .join(', ');
}
