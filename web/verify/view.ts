import { headlineFacts, linkFacts } from '../bundle-facts.js';
import { checkedChain, openChain } from '../chain.js';
import { button, byId, fill, h } from '../dom.js';
import { readableTime } from '../facts.js';
import { clip, factList, simulatedBanner } from '../parts.js';
import { showNoVerdict, showVerdict } from '../verdict.js';
import type { GivenFile } from './files.js';
import type { Checked, Outcome } from './outcome.js';

const MAX_NAME_CHARS = 80;
const ROLES = {
  bundle: 'Bundle',
  trust: 'Trust file',
  request: 'Request',
  response: 'Response',
  body: 'Not matched',
  unreadable: 'Unreadable',
};

/** Takes every trace of the last verdict off the page. */
export function showNothing(title: string, reason: string): void {
  showNoVerdict(byId('verdict'), title, reason);
  for (const id of ['simulated', 'notes', 'headline', 'warnings', 'checked-at']) fill(byId(id));
  fill(byId('chain'), openChain());
  byId('print').hidden = true;
}

export function showOutcome(outcome: Outcome, notes: readonly string[]): void {
  if (outcome.state === 'checked') showReport(outcome, notes);
  else if (outcome.state === 'waiting') showNothing('Nothing checked yet', outcome.reason);
  else showNothing('Could not check', outcome.reason);
  // On a phone the list of files pushes it off the screen.
  if (outcome.state !== 'waiting') byId('verdict').scrollIntoView({ block: 'nearest' });
}

function showReport(outcome: Checked, notes: readonly string[]): void {
  const { report, bundle, trustName, at } = outcome;
  // The banner says it louder.
  const warnings = report.warnings.filter((warning) => !warning.startsWith('SIMULATED:'));
  const items = (lines: readonly string[]): Node[] => lines.map((line) => h('li', {}, clip(line)));
  fill(byId('simulated'), report.simulated && simulatedBanner());
  fill(byId('notes'), ...items([...notes, ...outcome.notes]));
  fill(byId('headline'), report.ok && bundle && factList(headlineFacts(bundle, report.simulated)));
  fill(byId('chain'), ...checkedChain(report, bundle ? linkFacts(bundle) : {}));
  fill(byId('warnings'), ...items(warnings));
  fill(byId('checked-at'), `Checked at ${readableTime(at)}, by this computer's clock.`);
  byId('print').hidden = false;
  showVerdict(byId('verdict'), report, `the trust file ${clip(trustName, MAX_NAME_CHARS)}`);
}

export function showFiles(
  files: readonly GivenFile[],
  outcome: Outcome,
  remove: (file: GivenFile) => void,
): void {
  const rows = files.map((file) => {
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
  fill(byId('files'), ...rows);
  byId('clear').hidden = files.length === 0;
}
