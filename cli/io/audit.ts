// An audit's result as text for people and as CSV.

import { countCaveats, countTables, totalsLine } from '../../verifier/audit/count-words.js';
import { describeFilter } from '../../verifier/audit/filter.js';
import { type AuditReport, type EnclaveSummary, locate } from '../../verifier/audit/report.js';
import { COLUMNS, type Column } from '../../verifier/audit/rows.js';
import { escapeControls } from '../../verifier/text.js';
import { csvRow } from './csv.js';

const SHOWN = 20;

type Row = Partial<Record<Column, string | number | bigint | undefined>>;

// With a byte-order mark, Excel reads the file as UTF-8.
export const CSV_HEADER = `\uFEFF${csvRow(COLUMNS)}`;

export function summaryLines(report: AuditReport): string[] {
  const { entries, enclaves, findings, findingCount, freshness } = report;
  const rest = (count: number): string[] => (count > SHOWN ? [`  and ${count - SHOWN} more`] : []);
  const doubtfulFirst = enclaves.toSorted(
    (a, b) => Number(b.tail === 'open') - Number(a.tail === 'open'),
  );
  return [
    `Entries: ${entries}. Enclaves: ${enclaves.length}. Findings: ${findingCount}.`,
    `Checkpoint: ${freshness.asOf ? `no older than ${freshness.asOf}` : 'of unknown age'}.`,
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

export function countLines({ ok, filter, counts }: AuditReport): string[] {
  const tables = countTables(counts).map((rows) => rows.map((row) => row.map(escapeControls)));
  const width = (column: number): number =>
    Math.max(...tables.flat().map((row) => row[column]?.length ?? 0));
  const aligned = (row: string[]): string =>
    row
      .map((cell, at) => `  ${at === 0 ? cell.padEnd(width(at)) : cell.padStart(width(at))}`)
      .join('');
  return [
    '',
    ...(filter ? [`Filter: ${describeFilter(filter)}. It narrows the counts, and no check.`] : []),
    ...(ok ? [] : ['The log was rejected, so these counts cannot be relied on.']),
    totalsLine(counts),
    ...tables.flatMap((rows) => ['', ...rows.map(aligned)]),
  ];
}

/** The last row is the verdict, so a file that was cut short shows it. */
export function closingRows(report: AuditReport): string {
  const { enclaves, findings, ok, code, message, simulated } = report;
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
  return [
    ...tails,
    ...general,
    ...filterRows(report),
    { kind: 'verdict', status: code ?? 'ok', detail },
  ]
    .map(csvLine)
    .join('');
}

export function csvLine(values: Row): string {
  return csvRow(COLUMNS.map((name) => values[name]));
}

/** A filtered file says so, or it could pass for the whole log. */
function filterRows({ filter, counts }: AuditReport): Row[] {
  if (filter === null) return [];
  const words = [`${describeFilter(filter)}.`, totalsLine(counts), ...countCaveats(counts, filter)];
  return [
    { kind: 'filter', status: counts.requests > 0 ? 'ok' : 'empty', detail: words.join(' ') },
  ];
}

function describeTail({ tail, countedAt }: EnclaveSummary): string {
  if (tail === 'closed') return `it stopped at ${countedAt}, and all are logged`;
  if (tail === 'current') return `it is running, and all until ${countedAt} are logged`;
  return `OPEN TAIL: receipts ${countedAt ? `after ${countedAt}` : 'after these'} could be withheld`;
}
