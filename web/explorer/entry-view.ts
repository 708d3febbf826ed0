// One entry: whether its path holds, the path itself, and what the entry says.
import { toHex } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { includedRoot } from '../../protocol/mmr/inclusion.js';
import { leafCount } from '../../protocol/mmr/indices.js';
import { RefusalError } from '../../protocol/remote/refusal.js';
import { byId, type Child, fill, h } from '../dom.js';
import type { Fact } from '../facts.js';
import { factList } from '../parts.js';
import { showError, showNoVerdict, showStatus } from '../verdict.js';
import { drawPath } from './drawing.js';
import { findEntry, getOverview, type ProvenEntry, proveEntry } from './relay.js';
import { headline } from './sections.js';
import { summarise } from './summary.js';

let latest = 0;

export async function showEntry(query: string): Promise<void> {
  const turn = ++latest;
  const status = byId('entry-status');
  const body = fill(byId('entry-body'));
  byId('entry').hidden = query === '';
  if (query === '') return;
  showNoVerdict(status, 'Checking', 'This takes a moment.');
  try {
    const proven = await proveEntry(await findEntry(query), (await getOverview()).logKeys);
    if (turn !== latest) return;
    const where = `entry ${leafCount(proven.index)} in a log that ends with entry ${leafCount(proven.checkpoint.size) - 1n}`;
    fill(body, ...details(proven, body.clientWidth, `The path to its peak from ${where}`));
    // A drawing that is wider than the screen opens at the entry.
    body.querySelector('circle.entry')?.scrollIntoView({ block: 'nearest', inline: 'center' });
    const how = `This is ${where}. Your browser hashed it up to a peak of the checkpoint, which the relay's key signed.`;
    showStatus(status, 'passed', 'Path verified', how);
  } catch (error) {
    if (turn !== latest) return;
    if (error instanceof RefusalError && error.status === 404)
      showNoVerdict(status, 'Not found', 'The relay says that its log has no such entry.');
    else showError(status, error);
  }
  byId('entry').scrollIntoView({ block: 'nearest' });
}

function details(proven: ProvenEntry, room: number, label: string): Child[] {
  const summary = summarise(proven.bytes);
  const key = (role: string, text: string): Node => h('li', { class: role }, text);
  const drawing = drawPath(proven.index, proven.checkpoint.size, room, label);
  return [
    h('h3', {}, ...headline(summary)),
    h(
      'figure',
      {},
      h('div', { class: 'scroll', tabindex: 0 }, drawing),
      h(
        'figcaption',
        {},
        h(
          'ul',
          { class: 'legend' },
          key('step', 'Computed in your browser'),
          key('sibling', 'Supplied by the proof'),
          key('peak', 'Other peaks of the checkpoint'),
        ),
        'The numbers count the entries under each hash.',
      ),
    ),
    h('details', {}, h('summary', {}, 'Each hash of the path'), factList(steps(proven))),
    factList([['Entry hash', toHex(sha256(proven.bytes))], ...summary.facts]),
  ];
}

function steps({ bytes, index, path }: ProvenEntry): Fact[] {
  let node = { index, value: sha256(bytes) };
  const facts: Fact[] = [[`Node ${index}`, toHex(node.value)]];
  for (const sibling of path) {
    node = includedRoot(node, [sibling]);
    facts.push(['with', toHex(sibling)], [`gives node ${node.index}`, toHex(node.value)]);
  }
  return facts;
}
