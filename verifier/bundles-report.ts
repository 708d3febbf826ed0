// The reports of many bundles, added up, in words that the command and the page share.
import { InputError } from '../protocol/errors.js';
import { BUNDLE_CHECKS, type BundleReport } from './bundle.js';
import type { Check, Report } from './report.js';

const NAMED_FILES = 3;

export interface BundleRow extends BundleReport {
  file: string;
  /** `not-checked` has no verdict: the file is unreadable, or from a later Airlock. */
  status: 'verified' | 'rejected' | 'not-checked';
  /** An earlier file that proves the same inference. */
  duplicateOf: string | null;
}

export interface BundlesReport extends Report {
  /** `duplicates` are among the `verified`. */
  counts: Record<'total' | 'verified' | 'rejected' | 'notChecked' | 'duplicates', number>;
  bundles: BundleRow[];
}

export function summarize(bundles: BundleRow[]): BundlesReport {
  if (bundles.length === 0) throw new InputError('USAGE', 'there is no bundle to verify');
  const having = (status: BundleRow['status']): BundleRow[] =>
    bundles.filter((row) => row.status === status);
  const [rejected, notChecked] = [having('rejected'), having('not-checked')];
  const duplicates = bundles.filter(({ duplicateOf }) => duplicateOf !== null);
  const failure = rejected[0] ?? notChecked[0];
  const warnings = [...new Set(bundles.flatMap((row) => row.warnings))];
  if (duplicates.length > 0)
    warnings.push(`The same inference is proved more than once, again by ${named(duplicates)}.`);
  return {
    ok: failure === undefined,
    code: failure?.code ?? null,
    message: failure ? `${failure.file}: ${failure.message}` : null,
    simulated: bundles.some(({ simulated }) => simulated),
    checks: Object.entries(BUNDLE_CHECKS).flatMap(([id, title]) => addUp(id, title, bundles)),
    warnings,
    counts: {
      total: bundles.length,
      verified: having('verified').length,
      rejected: rejected.length,
      notChecked: notChecked.length,
      duplicates: duplicates.length,
    },
    bundles,
  };
}

/** A check passes for all only if it passed for each that has it, and no file went unread. */
function addUp(id: string, title: string, rows: readonly BundleRow[]): Check[] {
  const found = rows.flatMap((row) => row.checks.filter((check) => check.id === id));
  const unread = rows.filter(({ status }) => status === 'not-checked').length;
  const total = found.length + unread;
  if (total === 0) return [];
  const passed = found.filter(({ status }) => status === 'passed').length;
  const unjudged = rows.filter(({ facts }) => facts && facts.decidedBy !== 'policy').length;
  const note = id === 'decision' && unjudged > 0 ? ` No policy made ${unjudged} of them.` : '';
  const detail = `Passed for ${passed} of ${total}.${note}`;
  const code = found.find(({ status }) => status === 'failed')?.code;
  if (code) return [{ id, title, status: 'failed', detail, code }];
  return [{ id, title, status: passed === total ? 'passed' : 'not-checked', detail }];
}

/** The first words of the verdict, and a sentence that counts the bundles and names those that failed. */
export function verdictOfMany(report: BundlesReport): { title: string; summary: string } {
  const { total, verified, rejected, duplicates } = report.counts;
  const word = report.ok ? 'Verified' : rejected > 0 ? 'Rejected' : 'Could not check';
  const failed = (status: BundleRow['status'], words: string): string[] => {
    const rows = report.bundles.filter((row) => row.status === status);
    return rows.length === 0 ? [] : [`${rows.length} ${words} (${named(rows)})`];
  };
  const parts = [
    `${verified} of ${total} ${total === 1 ? 'bundle' : 'bundles'} verified`,
    ...(duplicates > 0 ? [`${duplicates} of them repeating an earlier receipt`] : []),
    ...failed('rejected', 'rejected'),
    ...failed('not-checked', 'not checked'),
  ];
  return { title: `${word}${report.simulated ? ' (SIMULATED)' : ''}`, summary: parts.join(', ') };
}

/** The trust file is the one file that may lie among bundles and not be one. */
export function enclosedTrustWarning(file: string): string {
  return `${file} was passed over, because it is the trust file in use. A trust file that came with the bundles vouches for nothing.`;
}

function named(rows: readonly BundleRow[]): string {
  const names = rows.slice(0, NAMED_FILES).map(({ file }) => file);
  return (
    names.join(', ') + (rows.length > NAMED_FILES ? ` and ${rows.length - NAMED_FILES} more` : '')
  );
}
