// Draws a report as a chain of links.
import type { Check, Report } from '../verifier/report.js';
import { type Child, h } from './dom.js';
import type { Fact } from './facts.js';
import { chainOf, LINK_IDS, LINKS, type Link, type LinkId } from './links.js';
import { clip, factList, mark, STATUS_WORDS } from './parts.js';

/** A failure's message can quote the proof, at any length. */
export const MAX_SENTENCE_CHARS = 300;

export type LinkFacts = Partial<Record<LinkId, Fact[]>>;

/** The chain before there is a report: what each link will answer. */
export function openChain(): HTMLElement {
  const rows = LINK_IDS.map((id) =>
    row(id, 'not-checked', h('div', { class: 'line' }, ...line(id, LINKS[id].question))),
  );
  return h('ol', { class: 'chain' }, ...rows);
}

export function checkedChain(report: Report, facts: LinkFacts): Child[] {
  const { links, others } = chainOf(report);
  const rows = links.map((link) => row(link.id, link.status, disclosure(link, facts, report.ok)));
  return [h('ol', { class: 'chain' }, ...rows), h('h3', {}, 'Other checks'), checkList(others)];
}

function row(id: LinkId, status: Check['status'], content: Node): HTMLElement {
  return h('li', { class: status, 'data-link': id }, mark(status), content);
}

function line(id: LinkId, sentence: string, status: Check['status'] = 'not-checked'): Child[] {
  return [
    h('strong', {}, LINKS[id].title),
    h('span', { class: `state ${status}` }, STATUS_WORDS[status]),
    h('span', { class: 'sentence' }, clip(sentence, MAX_SENTENCE_CHARS)),
  ];
}

function disclosure({ id, status, sentence, checks }: Link, all: LinkFacts, ok: boolean): Node {
  const facts = all[id] ?? [];
  const caution = 'The proof was rejected, so these are only its own claims.';
  return h(
    'details',
    {},
    h('summary', { class: 'line' }, ...line(id, sentence, status)),
    h(
      'div',
      { class: 'more' },
      checkList(checks),
      facts.length > 0 && !ok && h('p', { class: 'caution' }, caution),
      facts.length > 0 && factList(facts),
    ),
  );
}

function checkList(checks: readonly Check[]): HTMLElement {
  const rows = checks.map(({ id, title, status, detail, code }) =>
    h(
      'li',
      { 'data-check': id },
      h('strong', {}, title),
      h('span', { class: `state ${status}` }, STATUS_WORDS[status]),
      h('span', {}, clip(detail, MAX_SENTENCE_CHARS), code && ` [${code}]`),
    ),
  );
  return h('ul', { class: 'checks' }, ...rows);
}
