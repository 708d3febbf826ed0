// Pieces that several pages show.
import type { Check } from '../verifier/report.js';
import { type Child, h, svg } from './dom.js';
import type { Fact } from './facts.js';

const MAX_VALUE_CHARS = 4000;

export const STATUS_WORDS: Record<Check['status'], string> = {
  passed: 'Passed',
  failed: 'Failed',
  'not-checked': 'Not checked',
};

const MARKS: Record<Check['status'], string> = {
  passed: 'M7 12.5l3.4 3.4L17 8.8',
  failed: 'M8 8l8 8M16 8l-8 8',
  'not-checked': 'M8 12h8',
};

/** The shape tells the status too, for readers and printers without colour. */
export function mark(status: Check['status']): SVGElement {
  return svg(
    'svg',
    { class: `mark ${status}`, viewBox: '0 0 24 24', 'aria-hidden': 'true' },
    svg('circle', { cx: 12, cy: 12, r: 11 }),
    svg('path', { d: MARKS[status] }),
  );
}

export function factList(facts: readonly Fact[]): HTMLElement {
  const rows = facts.flatMap(([label, value]) => [
    h('dt', {}, clip(label)),
    h('dd', /^[\w:-]{32,}$|^[{[]/.test(value) ? { class: 'code' } : {}, clip(value)),
  ]);
  return h('dl', { class: 'facts' }, ...rows);
}

/** For what people wrote, whose line breaks are kept. */
export function textList(facts: readonly Fact[]): HTMLElement {
  const rows = facts.flatMap(([label, value]) => [
    h('dt', {}, clip(label)),
    h('dd', {}, ...lines(clip(value))),
  ]);
  return h('dl', { class: 'facts exchange' }, ...rows);
}

/** A text with its line breaks. A tab would otherwise be shown as an escape. */
export function lines(text: string): Child[] {
  return text
    .replaceAll('\t', '    ')
    .split(/\r?\n/)
    .flatMap((line, at) => [at > 0 && h('br'), line]);
}

export function clip(text: string, limit: number = MAX_VALUE_CHARS): string {
  if (text.length <= limit) return text;
  return `${text.slice(0, limit)}… (${text.length - limit} more characters)`;
}

export function capital(text: string): string {
  return text.replace(/^[a-z]+(?= )/, (word) => word.charAt(0).toUpperCase() + word.slice(1));
}

export function simulatedBanner(): HTMLElement {
  return h(
    'p',
    { class: 'simulated' },
    h('strong', {}, 'SIMULATED'),
    ' No secure hardware vouches for this. It comes from a simulator, and says nothing about a real deployment.',
  );
}
