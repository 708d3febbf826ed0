import { linkFacts, provenFacts } from '../bundle-facts.js';
import { checkedChain, openChain } from '../chain.js';
import { button, byId, fill, h } from '../dom.js';
import { readableTime } from '../facts.js';
import { clip, simulatedBanner } from '../parts.js';
import { showNoVerdict, showVerdict, showVerdictOfMany } from '../verdict.js';
import { areMany, type GivenFile } from './files.js';
import type { Checked, CheckedMany, Outcome } from './outcome.js';
import { bundleRows } from './rows.js';

const MAX_NAME_CHARS = 80;
const ROLES = {
  bundle: 'Bundle',
  trust: 'Trust file',
  witnesses: 'Witness policy',
  request: 'Request',
  response: 'Response',
  body: 'Not matched',
  unreadable: 'Unreadable',
};

/** Takes every trace of the last verdict off the page. */
export function showNothing(title: string, reason: string): void {
  showNoVerdict(byId('verdict'), title, reason);
  for (const id of ['simulated', 'notes', 'headline', 'rows', 'warnings', 'checked-at'])
    fill(byId(id));
  fill(byId('chain'), openChain());
  for (const id of ['print', 'progress', 'many']) byId(id).hidden = true;
  byId('one').hidden = false;
}

/** Outside the status, which a screen reader would read out at each step. */
export function showProgress(done: number, total: number): void {
  Object.assign(byId<HTMLProgressElement>('progress'), { hidden: false, max: total, value: done });
}

export function showOutcome(
  outcome: Outcome,
  notes: readonly string[],
  remove: (file: GivenFile) => void,
): void {
  if (outcome.state === 'checked') showOne(outcome, notes);
  else if (outcome.state === 'checked-many') showMany(outcome, notes, remove);
  else if (outcome.state === 'waiting') showNothing('Nothing checked yet', outcome.reason);
  else showNothing('Could not check', outcome.reason);
  // On a phone the list of files pushes it off the screen.
  if (outcome.state !== 'waiting') byId('verdict').scrollIntoView({ block: 'nearest' });
}

function showOne(outcome: Checked, notes: readonly string[]): void {
  const { report, bundle } = outcome;
  fill(byId('headline'), ...(bundle ? provenFacts(report, bundle) : []));
  fill(byId('chain'), ...checkedChain(report, bundle ? linkFacts(bundle) : {}));
  showRemarks(outcome, notes);
  showVerdict(byId('verdict'), report, against(outcome));
}

function showMany(
  outcome: CheckedMany,
  notes: readonly string[],
  remove: (file: GivenFile) => void,
): void {
  fill(byId('rows'), ...bundleRows(outcome, remove));
  fill(byId('chain'));
  for (const id of ['progress', 'one']) byId(id).hidden = true;
  byId('many').hidden = false;
  showRemarks(outcome, notes);
  showVerdictOfMany(byId('verdict'), outcome.report, against(outcome));
}

function against({ trustName }: Checked | CheckedMany): string {
  return `the trust file ${clip(trustName, MAX_NAME_CHARS)}`;
}

function showRemarks(outcome: Checked | CheckedMany, notes: readonly string[]): void {
  const { report, at } = outcome;
  // The banner says it louder.
  const warnings = report.warnings.filter((warning) => !warning.startsWith('SIMULATED:'));
  const items = (lines: readonly string[]): Node[] => lines.map((line) => h('li', {}, clip(line)));
  fill(byId('simulated'), report.simulated && simulatedBanner());
  fill(byId('notes'), ...items([...notes, ...outcome.notes]));
  fill(byId('warnings'), ...items(warnings));
  fill(byId('checked-at'), `Checked at ${readableTime(at)}, by this computer's clock.`);
  byId('print').hidden = false;
}

export function showFiles(
  files: readonly GivenFile[],
  outcome: Outcome,
  remove: (file: GivenFile) => void,
): void {
  const bundles = files.filter(({ kind }) => kind === 'bundle');
  const many = areMany(files);
  const listed = many ? files.filter(({ kind }) => kind !== 'bundle') : files;
  const rows = listed.map((file) => {
    const role = (outcome.state === 'checked' && outcome.matched.get(file)) || file.kind;
    return h(
      'li',
      {},
      h('strong', {}, ROLES[role]),
      h('span', { class: 'name' }, clip(file.name, MAX_NAME_CHARS)),
      h('span', { class: 'code digest' }, file.digest && `SHA-256 ${file.digest}`),
      button({ class: 'quiet', 'aria-label': `Remove ${file.name}` }, 'Remove', () => remove(file)),
    );
  });
  const count =
    many && h('li', {}, h('strong', {}, 'Bundles'), h('span', {}, String(bundles.length)));
  fill(byId('files'), count, ...rows);
  byId('folder').hidden = bundles.length > 0 && files.every(({ kind }) => kind !== 'unreadable');
  byId('clear').hidden = files.length === 0;
}
