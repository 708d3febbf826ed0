// An audit's result as text for people and as CSV.

import type { AuditedEntry } from '../../client/audit/audit.js';
import { toHex } from '../../protocol/bytes.js';
import { formatTime } from '../../protocol/time.js';
import type { Fact } from '../../verifier/audit/facts.js';
import { type AuditReport, type EnclaveSummary, locate } from '../../verifier/audit/report.js';
import { csvRow } from './csv.js';

const SHOWN = 20;
const COLUMNS = [
  'entry',
  'kind',
  'hash',
  'enclave',
  'model',
  'sequence',
  'time',
  'status',
  'detail',
] as const;

type Row = Partial<Record<(typeof COLUMNS)[number], string | number | bigint | undefined>>;

// With a byte-order mark, Excel reads the file as UTF-8.
export const CSV_HEADER = `\uFEFF${csvRow(COLUMNS)}`;

export function summaryLines({ entries, enclaves, findings, findingCount }: AuditReport): string[] {
  const rest = (count: number): string[] => (count > SHOWN ? [`  and ${count - SHOWN} more`] : []);
  const doubtfulFirst = enclaves.toSorted(
    (a, b) => Number(b.tail === 'open') - Number(a.tail === 'open'),
  );
  return [
    `Entries: ${entries}. Enclaves: ${enclaves.length}. Findings: ${findingCount}.`,
    ...doubtfulFirst
      .slice(0, SHOWN)
      .map(
        (one) =>
          `  ${one.id.slice(0, 16)}  ${JSON.stringify(one.model)}  ${one.receipts} receipts; ${describeTail(one)}`,
      ),
    ...rest(enclaves.length),
    ...findings.slice(0, SHOWN).map((finding) => `  ${locate(finding)} [${finding.code}]`),
    ...rest(findingCount),
  ];
}

export function entryRow({ number, hash, fact, problems }: AuditedEntry): string {
  const about = describeFact(fact);
  return row({
    ...about,
    entry: number,
    hash: toHex(hash),
    status: problems[0]?.code ?? 'ok',
    detail: problems.map(({ message }) => message).join('; ') || about.detail,
  });
}

/** The last row is the verdict, so a file that was cut short shows it. */
export function closingRows({
  enclaves,
  findings,
  ok,
  code,
  message,
  simulated,
}: AuditReport): string {
  const tails = enclaves.map(
    (one): Row => ({
      kind: 'tail',
      enclave: one.id,
      model: one.model,
      time: one.countedAt ?? undefined,
      status: one.tail,
      detail: describeTail(one),
    }),
  );
  const general = findings
    .filter(({ entry }) => entry === null)
    .map((finding): Row => ({ kind: 'log', status: finding.code, detail: finding.message }));
  const detail = `${ok ? 'Verified' : `Rejected: ${message}`}${simulated ? ' (SIMULATED)' : ''}`;
  return [...tails, ...general, { kind: 'verdict', status: code ?? 'ok', detail }]
    .map(row)
    .join('');
}

function row(values: Row): string {
  return csvRow(COLUMNS.map((name) => values[name]));
}

function describeFact(fact: Fact): Row {
  const { kind } = fact;
  if (kind === 'fault') return { kind: fact.of };
  if (kind === 'attestation') return { ...fact, detail: fact.issuer };
  const time = formatTime(fact.time);
  if (kind === 'receipt') return { ...fact, time };
  if (kind === 'envelope')
    return { kind, time, detail: `${fact.type} ${fact.decision ?? ''}`.trim() };
  return {
    kind,
    time,
    enclave: fact.enclave,
    sequence: fact.count,
    detail: fact.final ? 'final' : undefined,
  };
}

function describeTail({ tail, countedAt }: EnclaveSummary): string {
  if (tail === 'closed') return `it stopped at ${countedAt}, and all are logged`;
  if (tail === 'current') return `it is running, and all until ${countedAt} are logged`;
  return `OPEN TAIL: receipts ${countedAt ? `after ${countedAt}` : 'after these'} could be withheld`;
}
