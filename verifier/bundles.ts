// Many bundles under one trust file: a row for each, and one verdict.
import { InputError, toAirlockError } from '../protocol/errors.js';
import { remembering } from '../protocol/recall.js';
import type { ReceiptOptions } from './air.js';
import { type BundleInput, type BundleReport, KEY_SOURCE, REMEMBERED, reportOn } from './bundle.js';
import { type BundleRow, type BundlesReport, summarize } from './bundles-report.js';
import { requireRelayKeys, type TrustInput } from './trust.js';

export interface BundleFile {
  /** What its row is called. */
  file: string;
  /** Called when its turn comes. If it throws, the row is `not-checked`. */
  read(): BundleInput | Promise<BundleInput>;
}

export type BundlesOptions = Pick<ReceiptOptions, 'maxAgeSeconds' | 'now' | 'replayStore'>;

/**
 * Verifies each bundle as `verifyBundle` does. The report is `ok` only if every one is verified,
 * and no bundles at all is an error.
 *
 * @example
 * ```js
 * import { readdir, readFile } from 'node:fs/promises';
 * import { parseTrust, verifyBundles } from 'airlock-tee';
 *
 * const trust = parseTrust(await readFile('trust.json', 'utf8'));
 * const names = await readdir('proofs');
 * const files = names.map((file) => ({ file, read: () => readFile(`proofs/${file}`) }));
 * const { counts, bundles } = await verifyBundles(files, trust);
 * console.log(counts, bundles.filter((row) => !row.ok));
 * ```
 */
export async function verifyBundles(
  files: Iterable<BundleFile> | AsyncIterable<BundleFile>,
  given: TrustInput,
  options: BundlesOptions = {},
): Promise<BundlesReport> {
  const trust = requireRelayKeys(given);
  refuseOptionsOfOne(options);
  const recall = remembering(REMEMBERED);
  const firstWith = new Map<string, string>();
  const rows: BundleRow[] = [];
  for await (const one of files) {
    const { file } = one;
    try {
      const report = await reportOn(await one.read(), trust, options, recall);
      // Only a verified bundle has facts, so a forgery cannot make a genuine one the duplicate.
      const id = report.facts && `${report.facts.enclave} ${report.facts.receiptId}`;
      const duplicateOf = (id === null ? undefined : firstWith.get(id)) ?? null;
      if (id !== null && duplicateOf === null) firstWith.set(id, file);
      rows.push({ file, status: report.ok ? 'verified' : 'rejected', duplicateOf, ...report });
    } catch (error) {
      rows.push({ file, status: 'not-checked', duplicateOf: null, ...noVerdict(error) });
    }
  }
  const report = summarize(rows);
  if (options.replayStore && !report.ok && report.counts.verified > 0)
    report.warnings.push('The verified receipts are now recorded, so a second run rejects them.');
  return { ...report, ...KEY_SOURCE };
}

/** Passing over one of these would let a reader believe that it was checked. */
function refuseOptionsOfOne(options: ReceiptOptions): void {
  for (const name of ['request', 'response', 'nonce'] as const) {
    if (options[name] === undefined) continue;
    throw new InputError(
      'USAGE',
      `a ${name} belongs to one inference; give it with that one bundle's file`,
    );
  }
}

function noVerdict(error: unknown): BundleReport {
  const { code, message } = toAirlockError(error);
  return { ok: false, code, message, simulated: false, checks: [], warnings: [], facts: null };
}
