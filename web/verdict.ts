import { isRejection, messageOf } from '../protocol/errors.js';
import { type BundlesReport, verdictOfMany } from '../verifier/bundles-report.js';
import type { Report } from '../verifier/report.js';
import { MAX_SENTENCE_CHARS } from './chain.js';
import { type Child, fill, h } from './dom.js';
import { capital, clip, mark } from './parts.js';

type Tone = 'passed' | 'failed' | 'not-checked';

/** `against` says whose trust the report rests on. */
export function showVerdict(target: HTMLElement, report: Report, against: string): void {
  const marker = report.simulated ? ' (SIMULATED)' : '';
  if (report.ok)
    showStatus(target, 'passed', `Verified${marker}`, `The proof holds against ${against}.`);
  else {
    const reason = capital(clip(report.message ?? '', MAX_SENTENCE_CHARS));
    showStatus(
      target,
      'failed',
      `Rejected${marker}`,
      `${reason}. `,
      h('code', {}, report.code ?? ''),
    );
  }
  // Green is for hardware.
  target.classList.toggle('caveat', report.ok && report.simulated);
}

export function showVerdictOfMany(
  target: HTMLElement,
  report: BundlesReport,
  against: string,
): void {
  const { title, summary } = verdictOfMany(report);
  const tone = report.ok ? 'passed' : report.counts.rejected > 0 ? 'failed' : 'not-checked';
  showStatus(target, tone, title, `${clip(summary)}, against ${against}.`);
  target.classList.toggle('caveat', report.ok && report.simulated);
}

export function showNoVerdict(target: HTMLElement, title: string, reason: string): void {
  showStatus(target, 'not-checked', title, capital(clip(reason, 2 * MAX_SENTENCE_CHARS)));
}

/** Only a rejection is a verdict. */
export function showError(target: HTMLElement, error: unknown): void {
  const reason = `${capital(clip(messageOf(error), MAX_SENTENCE_CHARS))}.`;
  if (isRejection(error)) showStatus(target, 'failed', 'Rejected', reason);
  else showNoVerdict(target, 'Could not check', reason);
}

export function showStatus(
  target: HTMLElement,
  tone: Tone,
  title: string,
  ...explanation: Child[]
): void {
  target.className = `verdict ${tone}`;
  fill(target, mark(tone), h('strong', {}, title), ' ', h('span', {}, ...explanation));
}
