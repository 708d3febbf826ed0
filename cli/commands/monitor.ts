import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { createLogFollower, type LogFollower } from '../../client/log/follower.js';
import { checkWritable, replaceFile } from '../../host/files.js';
import { ServiceError } from '../../protocol/errors.js';
import { errorFields } from '../../protocol/events.js';
import { leafCount } from '../../protocol/mmr/indices.js';
import { Checklist, type Report } from '../../verifier/report.js';
import { saveConflict } from '../io/conflict.js';
import { integerFlag } from '../io/flags.js';
import { readText, readTrust } from '../io/input.js';
import { printEvent, printReport } from '../io/output.js';
import { examples, jsonOption } from '../options/common.js';
import { stopSignal } from '../stop-signal.js';

interface Flags {
  trust: string;
  state: string;
  interval?: number;
  json?: boolean;
}

export function declare(command: Command): void {
  command
    .argument('<url>', "the relay's address")
    .requiredOption('--trust <file>', 'the trust file')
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
  const trust = await readTrust(flags.trust);
  const state = existsSync(flags.state) ? await readText(flags.state) : undefined;
  const follower = createLogFollower({ url, trust, state });
  await checkWritable(flags.state);
  if (flags.interval === undefined)
    return printReport(await check(follower, flags.state), flags.json);

  const stop = new AbortController();
  stopSignal().then(() => stop.abort());
  while (!stop.signal.aborted) {
    const before = follower.state();
    try {
      const report = await check(follower, flags.state);
      if (!report.ok || follower.state() !== before) printReport(report, flags.json);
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

async function check(follower: LogFollower, path: string): Promise<Report> {
  const checks = new Checklist({ log: 'Log' });
  const before = follower.state();
  if (before === undefined)
    checks.warn('There was no saved state, so there is nothing to compare yet.');
  return checks.conclude(async () => {
    await checks.run(
      'log',
      () => follower.update().catch((error: unknown) => saveConflict(error, path)),
      ({ size }) =>
        `The log's key signed a log of ${leafCount(size)} entries${before ? ', which begins with all that was seen before' : ''}.`,
    );
    const after = follower.state();
    if (after !== undefined && after !== before) await replaceFile(path, after);
  });
}
