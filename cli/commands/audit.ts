import { availableParallelism } from 'node:os';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { auditLog } from '../../client/audit/audit.js';
import { createExaminerPool } from '../../client/audit/pool.js';
import { pinReleases, revocationWarnings } from '../../client/directory/log-audit.js';
import { archiveSource } from '../../host/log/archive.js';
import { toHex } from '../../protocol/bytes.js';
import { InputError } from '../../protocol/errors.js';
import { countCaveats } from '../../verifier/audit/count-words.js';
import { type AuditFilter, FILTERS, parseFilter } from '../../verifier/audit/filter.js';
import { CSV_HEADER, closingRows, countLines, csvLine, summaryLines } from '../io/audit.js';
import { hexFlag, integerFlag, repeated } from '../io/flags.js';
import { readText } from '../io/input.js';
import { printError, printReport } from '../io/output.js';
import { startProgress } from '../io/progress.js';
import { splitState } from '../io/state-file.js';
import { readDemands, type WitnessFlags, witnessWaitMs } from '../io/witnesses.js';
import { examples, jsonOption } from '../options/common.js';
import { witnessesOption, witnessWaitOption } from '../options/witnesses.js';

interface Flags extends AuditFilter, WitnessFlags {
  state?: string;
  threads?: number;
  json?: boolean;
  csv?: boolean;
  strict?: boolean;
  allowOpen?: string[];
  archive?: boolean;
}

export function declare(command: Command): void {
  command
    .argument('<url>', "the relay's address, or the folder or address of an exported log")
    .requiredOption('--trust <file>', 'the trust file')
    .addOption(witnessesOption())
    .addOption(witnessWaitOption())
    .option('--state <file>', "a monitor's state, with which the log must begin")
    .option(
      '--threads <n>',
      'threads that verify (default: the cores, at most 8)',
      integerFlag(1, 16),
    )
    .option(
      '--strict',
      'reject an open tail, and a relay that does not show its checkpoint to be recent',
    )
    .option('--archive', 'the address is that of an exported log, which can answer no challenge')
    .option(
      '--allow-open <id>',
      'as --strict, but excuse this enclave; may be repeated',
      repeated((text) => toHex(hexFlag(32, 32)(text))),
    );
  for (const { name, value, help } of FILTERS)
    command.option(`--${name} <${value}>`, `count and list only requests ${help}`, once);
  command
    .addOption(jsonOption())
    .addOption(new Option('--csv', 'print one row for each entry').conflicts('json'))
    .addHelpText(
      'after',
      examples(
        'airlock audit http://127.0.0.1:8080 --trust trust.json',
        'airlock audit ./archive --trust trust.json --since 2026-01-01 --until 2026-01-31 --caller key:ci',
        'airlock audit ./archive --trust trust.json --csv > audit.csv',
      ),
    );
}

export async function run(place: string, flags: Flags): Promise<number> {
  const { since, until, model, caller } = flags;
  // A wrong filter is refused before anything is fetched or printed.
  parseFilter(flags);
  const isUrl = /^[a-z]+:\/\//i.test(place);
  const given = await readDemands(flags);
  const trust = isUrl ? await pinReleases(place, given) : given;
  const state = flags.state === undefined ? undefined : await readLogState(flags.state);
  const log = isUrl ? place : archiveSource(place);
  const pool = createExaminerPool(trust, flags.threads ?? Math.min(availableParallelism(), 8));
  const progress = startProgress('Entries audited');
  if (flags.csv) await write(CSV_HEADER);

  const report = await auditLog(log, trust, {
    ...{ state, since, until, model, caller },
    allowOpen: flags.allowOpen ?? (flags.strict ? [] : undefined),
    archive: flags.archive || !isUrl,
    witnessWaitMs: witnessWaitMs(flags),
    examine: pool.examine,
    onEntries: (entries, total) => progress.update((entries.at(-1)?.number ?? 0n) + 1n, total),
    ...(flags.csv && { onRows: (rows) => write(rows.map(csvLine).join('')) }),
  }).finally(() => {
    progress.end();
    return pool.close();
  });
  if (flags.csv) {
    await write(closingRows(report));
    for (const caveat of countCaveats(report.counts, report.filter))
      printError(`Warning: ${caveat}`);
    const dated = report.checks.find(({ id }) => id === 'freshness');
    if (dated?.status === 'not-checked') printError(`Warning: ${dated.detail}`);
    return report.ok ? 0 : 1;
  }
  const ids = report.enclaves.map(({ id }) => id);
  const revocations = isUrl ? await revocationWarnings(place, trust, ids) : [];
  const warnings = [...report.warnings, ...revocations];
  return printReport({ ...report, warnings }, flags.json, [
    ...summaryLines(report),
    ...countLines(report),
  ]);
}

async function readLogState(path: string): Promise<string> {
  const { log } = splitState(await readText(path), path);
  if (log !== undefined) return log;
  throw new InputError('STATE_INVALID', `${path} holds no checkpoint of the log`);
}

/** The last value would otherwise win in silence, and the counts would leave out the others. */
function once(text: string, earlier: string | undefined): string {
  if (earlier === undefined) return text;
  throw new InvalidArgumentError('A filter can be given only once.');
}

/** Waits for the reader, so that rows do not pile up in memory. */
function write(text: string): Promise<void> {
  return new Promise((resolve) => process.stdout.write(text, () => resolve()));
}
