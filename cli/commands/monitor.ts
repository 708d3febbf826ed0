import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { monitorLog } from '../../client/log/monitor.js';
import { logSource } from '../../client/log/source.js';
import { parseLogState, serializeLogState } from '../../client/log/state.js';
import { checkWritable, replaceFile } from '../../host/files.js';
import { ServiceError } from '../../protocol/errors.js';
import { errorFields } from '../../protocol/events.js';
import type { Report } from '../../verifier/report.js';
import { requireRelayKeys } from '../../verifier/trust.js';
import { saveConflict } from '../io/conflict.js';
import { integerFlag } from '../io/flags.js';
import { readText } from '../io/input.js';
import { printEvent, printReport } from '../io/output.js';
import { joinState, splitState } from '../io/state-file.js';
import { readDemands, type WitnessFlags, witnessWaitMs } from '../io/witnesses.js';
import { examples, jsonOption } from '../options/common.js';
import { witnessesOption, witnessWaitOption } from '../options/witnesses.js';
import { stopSignal } from '../stop-signal.js';

interface Flags extends WitnessFlags {
  state: string;
  interval?: number;
  json?: boolean;
}

export function declare(command: Command): void {
  command
    .argument('<url>', "the relay's address")
    .requiredOption('--trust <file>', 'the trust file')
    .addOption(witnessesOption())
    .addOption(witnessWaitOption())
    .requiredOption('--state <file>', 'where to keep the latest checkpoint')
    .option('--interval <seconds>', 'keep running, and check this often', integerFlag(1, 86_400))
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples(
        'airlock monitor http://127.0.0.1:8080 --trust trust.json --state log.state --interval 60',
      ),
    );
}

export async function run(url: string, flags: Flags): Promise<number> {
  const { state: path } = flags;
  const trust = requireRelayKeys(await readDemands(flags));
  const parts = existsSync(path) ? splitState(await readText(path), path) : {};
  let known = parts.log === undefined ? undefined : parseLogState(parts.log, trust);
  const log = logSource(url);
  await checkWritable(path);

  async function check(): Promise<Report> {
    const { report, state } = await monitorLog(log, trust, known, {
      witnessWaitMs: witnessWaitMs(flags),
      onFailure: (error) => saveConflict(error, path),
    });
    const text = state && serializeLogState(state);
    if (text !== undefined && text !== parts.log)
      await replaceFile(path, joinState({ ...parts, log: text }), parts.directory ? 0o600 : 0o644);
    parts.log = text ?? parts.log;
    known = state ?? known;
    return report;
  }

  if (flags.interval === undefined) return printReport(await check(), flags.json);
  const stop = new AbortController();
  stopSignal().then(() => stop.abort());
  while (!stop.signal.aborted) {
    const before = parts.log;
    try {
      const report = await check();
      if (!report.ok || parts.log !== before) printReport(report, flags.json);
      if (!report.ok) return 1;
    } catch (error) {
      // A relay that is away has signed nothing wrong.
      if (!(error instanceof ServiceError)) throw error;
      printEvent('log_unreachable', errorFields(error));
    }
    await sleep(flags.interval * 1000, undefined, { signal: stop.signal }).catch(() => {});
  }
  return 0;
}
