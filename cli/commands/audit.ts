import { availableParallelism } from 'node:os';
import { auditLog } from '../../client/audit/audit.js';
import { createExaminerPool } from '../../client/audit/pool.js';
import { pinReleases, revocationWarnings } from '../../client/directory/log-audit.js';
import { archiveSource } from '../../host/log/archive.js';
import { CSV_HEADER, closingRows, entryRow, summaryLines } from '../io/audit.js';
import { readText, readTrust } from '../io/input.js';
import { printReport } from '../io/output.js';
import { startProgress } from '../io/progress.js';

interface Flags {
  trust: string;
  state?: string;
  threads?: number;
  json?: boolean;
  csv?: boolean;
  strict?: boolean;
  allowOpen?: string[];
}

export async function run(place: string, flags: Flags): Promise<number> {
  const isUrl = /^[a-z]+:\/\//i.test(place);
  const given = await readTrust(flags.trust);
  const trust = isUrl ? await pinReleases(place, given) : given;
  const state = flags.state === undefined ? undefined : await readText(flags.state);
  const log = isUrl ? place : archiveSource(place);
  const pool = createExaminerPool(trust, flags.threads ?? Math.min(availableParallelism(), 8));
  const progress = startProgress('Entries audited');
  if (flags.csv) await write(CSV_HEADER);

  const report = await auditLog(log, trust, {
    state,
    allowOpen: flags.allowOpen ?? (flags.strict ? [] : undefined),
    examine: pool.examine,
    async onEntries(entries, total) {
      progress.update((entries.at(-1)?.number ?? 0n) + 1n, total);
      if (flags.csv) await write(entries.map(entryRow).join(''));
    },
  }).finally(() => {
    progress.end();
    return pool.close();
  });
  if (flags.csv) return write(closingRows(report)).then(() => (report.ok ? 0 : 1));
  const ids = report.enclaves.map(({ id }) => id);
  const revocations = isUrl ? await revocationWarnings(place, trust, ids) : [];
  const warnings = [...report.warnings, ...revocations];
  return printReport({ ...report, warnings }, flags.json, summaryLines(report));
}

/** Waits for the reader, so that rows do not pile up in memory. */
function write(text: string): Promise<void> {
  return new Promise((resolve) => process.stdout.write(text, () => resolve()));
}
