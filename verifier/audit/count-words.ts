// The counts in words and tables, for the command and the explorer alike.
import { type AuditCounts, type CountGroup, MAX_NAMES, type RequestCounts } from './counts.js';
import type { AppliedFilter } from './filter.js';
import { OTHERS } from './labels.js';

const SHOWN_DAYS = 62;
const SHOWN_NAMES = 20;

const HEADINGS: readonly [keyof RequestCounts, string][] = [
  ['requests', 'Requests'],
  ['inferences', 'Inferences'],
  ['refusals', 'Refusals'],
  ['unserved', 'Unserved'],
  ['toolCalls', 'Tool calls'],
  ['toolRefusals', 'Tool refusals'],
];

export function totalsLine(counts: AuditCounts): string {
  const { 'open-access': open, recovery, unnamed } = counts.allowedBy;
  const unjudged = open + recovery + unnamed;
  return [
    ...headings(counts).map(([field, heading]) => `${heading}: ${counts[field]}.`),
    ...(unjudged > 0 ? [`Allowed by no policy: ${unjudged}.`] : []),
  ].join(' ');
}

/** Four tables of text, each with its headings as its first row. None if nothing was counted. */
export function countTables(counts: AuditCounts): string[][][] {
  if (counts.requests === 0) return [];
  const columns = headings(counts);
  const line = (name: string, groups: CountGroup[]): string[] => [
    name,
    ...columns.map(([field]) => String(groups.reduce((sum, group) => sum + group[field], 0))),
  ];
  const each = (groups: CountGroup[]): string[][] => groups.map((one) => line(one.name, [one]));
  const rest = (groups: CountGroup[], word: string): string[][] =>
    groups.length > 1 ? [line(`(${groups.length} ${word})`, groups)] : each(groups);
  const head = (title: string): string[] => [title, ...columns.map(([, heading]) => heading)];
  const largest = (title: string, groups: CountGroup[]): string[][] => {
    const named = groups.filter(({ name }) => name !== OTHERS);
    return [
      head(title),
      ...each(named.slice(0, SHOWN_NAMES)),
      ...rest(named.slice(SHOWN_NAMES), 'more'),
      ...each(groups.slice(named.length)),
    ];
  };
  const { byDay } = counts;
  return [
    [
      head('Day (UTC)'),
      ...rest(byDay.slice(0, -SHOWN_DAYS), 'earlier'),
      ...each(byDay.slice(-SHOWN_DAYS)),
    ],
    largest('Model', counts.byModel),
    largest('Caller', counts.byCaller),
    largest('Decision', counts.byDecision),
  ];
}

/** What a reader could otherwise conclude wrongly from the counts. */
export function countCaveats(counts: AuditCounts, filter: AppliedFilter | null): string[] {
  const { requests, unattributed, unlogged, allowedBy, byDay, byModel, byCaller } = counts;
  const hint = filter?.caller ? " A caller's name must match whole, as in key:NAME." : '';
  const lumped = [byDay, byModel, byCaller].some((groups) => groups.at(-1)?.name === OTHERS);
  return [
    filter !== null && requests === 0 && `No request matches the filter.${hint}`,
    unattributed > 0 &&
      `Requests left out whose caller is hidden or unknown, and could be this one: ${unattributed}.`,
    allowedBy.recovery > 0 &&
      `Inferences that no policy decided on, since the receipt reached the relay without its request (receipt_recovered): ${allowedBy.recovery}.`,
    allowedBy.unnamed > 0 &&
      `Allowed requests whose decision names no policy: ${allowedBy.unnamed}.`,
    unlogged > 0 &&
      `Decisions left out that the relay logged only as a sum, with no model or caller: ${unlogged}.`,
    lumped &&
      `Names after the first ${MAX_NAMES}, and very long ones, are counted as ${OTHERS}. A filter counts any one of them.`,
  ].filter((caveat) => caveat !== false);
}

/** The first three always, and the others where they apply. */
function headings(counts: RequestCounts): typeof HEADINGS {
  return HEADINGS.filter(([field], at) => at < 3 || counts[field] > 0);
}
