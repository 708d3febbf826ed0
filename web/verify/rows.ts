// Many bundles: a row for each, which opens to show its own report.
import { parseBundle } from '../../protocol/bundle.js';
import type { BundleRow } from '../../verifier/bundles-report.js';
import { linkFacts, provenFacts } from '../bundle-facts.js';
import { checkedChain, MAX_SENTENCE_CHARS } from '../chain.js';
import { button, type Child, h } from '../dom.js';
import { ifWellFormed, readableTime } from '../facts.js';
import { capital, clip } from '../parts.js';
import type { GivenFile } from './files.js';
import type { CheckedMany } from './outcome.js';

const STATES: Record<BundleRow['status'], [tone: string, word: string]> = {
  verified: ['passed', 'Verified'],
  rejected: ['failed', 'Rejected'],
  'not-checked': ['not-checked', 'Not checked'],
};

/** What failed comes first. */
export function bundleRows(
  { report, files }: CheckedMany,
  remove: (file: GivenFile) => void,
): HTMLElement[] {
  return report.bundles
    .map((row, at) => ({ row, file: files[at] as GivenFile }))
    .sort((a, b) => Number(a.row.ok) - Number(b.row.ok))
    .map(({ row, file }) => bundleRow(row, file, () => remove(file)));
}

function bundleRow(row: BundleRow, file: GivenFile, remove: () => void): HTMLElement {
  const [tone, word] = STATES[row.status];
  const details = h(
    'details',
    {},
    h(
      'summary',
      { class: 'line' },
      h('span', { class: 'code' }, clip(row.file, MAX_SENTENCE_CHARS)),
      h('span', { class: `state ${row.ok && row.simulated ? 'caveat' : tone}` }, word),
      h('span', { class: 'sentence' }, clip(sentenceOf(row), MAX_SENTENCE_CHARS)),
    ),
  );
  // A thousand reports are too many to draw before anyone asks for one.
  const draw = (): void =>
    details.append(
      h('div', { class: 'more' }, ...reportOf(row, file), button({}, 'Remove this file', remove)),
    );
  details.addEventListener('toggle', draw, { once: true });
  return h('li', { class: tone, 'data-bundle': row.status }, details);
}

function sentenceOf({ facts, message, code, duplicateOf, simulated }: BundleRow): string {
  if (facts === null) return `${capital(message ?? '')} [${code}]`;
  return [
    duplicateOf !== null && `The same receipt as ${duplicateOf}`,
    simulated && 'SIMULATED',
    readableTime(Date.parse(facts.time)),
    facts.model,
    facts.caller !== null && `for ${facts.caller}`,
  ]
    .filter(Boolean)
    .join(' · ');
}

function reportOf(row: BundleRow, { text = '', digest }: GivenFile): Child[] {
  if (row.status === 'not-checked') return [];
  const bundle = ifWellFormed(() => parseBundle(text));
  return [
    ...(bundle ? provenFacts(row, bundle) : []),
    ...checkedChain(row, bundle ? linkFacts(bundle) : {}),
    h('p', { class: 'code' }, `SHA-256 ${digest}`),
  ];
}
