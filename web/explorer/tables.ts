// The entries, in the columns of the audit's CSV, and their counts.
import { countTables } from '../../verifier/audit/count-words.js';
import type { AuditCounts } from '../../verifier/audit/counts.js';
import { COLUMNS, type Column } from '../../verifier/audit/rows.js';
import { type Child, h } from '../dom.js';
import { clip } from '../parts.js';
import type { Found } from './search.js';
import { tag } from './sections.js';
import { summarise } from './summary.js';

const HASH_CHARS = 8;
const MAX_CELL_CHARS = 160;

export function entryTable(found: readonly Found[]): Node {
  const rows = found.map((one) => COLUMNS.map((column) => cell(one, column)));
  return h('div', { class: 'scroll wide', tabindex: 0 }, table('entries', COLUMNS, rows));
}

export function countsView(counts: AuditCounts): Node[] {
  return countTables(counts).map(([headings = [], ...rows]) => {
    const cells = rows.map((row) => row.map((text) => [text]));
    return h('div', { class: 'scroll', tabindex: 0 }, table('counts', headings, cells));
  });
}

function cell({ row, bytes }: Found, column: Column): Child[] {
  const text = String(row[column] ?? '');
  if (column === 'entry') {
    const name = `${summarise(bytes).kind} ${text}`;
    return [h('a', { class: 'code', href: `#${row.hash}`, 'aria-label': name }, text)];
  }
  if (column === 'status') {
    const status = text === 'unchecked' ? text : tag('failed', text);
    return [status, ' ', summarise(bytes).simulated && tag('hazard', 'SIMULATED')];
  }
  if (text !== '' && (column === 'hash' || column === 'enclave'))
    return [h('code', { title: text }, `${text.slice(0, HASH_CHARS)}…`)];
  return [clip(text, MAX_CELL_CHARS)];
}

function table(name: string, headings: readonly string[], rows: Child[][][]): Node {
  return h(
    'table',
    { class: name },
    h('thead', {}, h('tr', {}, ...headings.map((text) => h('th', { scope: 'col' }, text)))),
    h('tbody', {}, ...rows.map((row) => h('tr', {}, ...row.map((one) => h('td', {}, ...one))))),
  );
}
