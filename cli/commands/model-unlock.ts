import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import {
  checkOwnerTrust,
  type ModelKey,
  type UnlockContext,
  unlockEnclaves,
} from '../../client/unlock.js';
import { randomBytes } from '../../protocol/crypto/index.js';
import { InputError } from '../../protocol/errors.js';
import { type EventFields, errorFields } from '../../protocol/events.js';
import { relayApi } from '../../protocol/remote/relay-api.js';
import type { Report } from '../../verifier/report.js';
import { readTrust } from '../io/input.js';
import { readModelKey } from '../io/model-key.js';
import { print, printEvent, printJson, printReport } from '../io/output.js';
import { examples, jsonOption } from '../options/common.js';
import { stopSignal } from '../stop-signal.js';

/** A locked enclave that is refused is asked for evidence less and less often. */
const PAUSE_MS = { first: 1000, longest: 15_000 };

interface Flags {
  trust: string;
  key: string;
  watch?: boolean;
  json?: boolean;
}

export function declare(command: Command): void {
  command
    .argument('<url>', "the relay's address")
    .requiredOption('--trust <file>', 'your own trust file, which pins the image and the model')
    .requiredOption('--key <file>', 'the key that `model seal` wrote')
    .option('--watch', 'keep running, and unlock each enclave that starts')
    .addOption(jsonOption().conflicts('watch'))
    .addHelpText(
      'after',
      examples('airlock model unlock https://relay.example --trust trust.json --key model.key'),
    );
}

export async function run(url: string, flags: Flags): Promise<number> {
  const [trust, key] = [await readTrust(flags.trust), await readModelKey(flags.key)];
  checkOwnerTrust(trust, key.modelHash);
  const context = { relay: relayApi(url, fetch), trust, clock: Date.now, random: randomBytes };
  if (flags.watch) return watch(url, context, key);

  const reports: Report[] = [];
  for await (const report of unlockEnclaves(context, key)) {
    reports.push(report);
    if (!flags.json) printReport(report, false);
  }
  const verdict = reports.find(({ ok }) => !ok) ?? reports[0];
  if (verdict === undefined)
    throw new InputError(
      'NOT_FOUND',
      `no enclave at ${url} waits for this key; --watch waits for one`,
    );
  if (flags.json) printJson({ ...verdict, unlocked: reports.filter(({ ok }) => ok).length });
  return verdict.ok ? 0 : 1;
}

async function watch(url: string, context: UnlockContext, key: ModelKey): Promise<number> {
  const stop = new AbortController();
  stopSignal().then(() => stop.abort());
  print(`Watching ${url} for locked enclaves. Stop it with Ctrl-C.`);
  let [pause, said] = [PAUSE_MS.first, ''];
  while (!stop.signal.aborted) {
    const faults: EventFields[] = [];
    try {
      for await (const { ok, code, message, simulated } of unlockEnclaves(context, key)) {
        if (ok) printEvent('enclave_unlocked', { simulated });
        else faults.push({ code: String(code), message: String(message) });
      }
    } catch (error) {
      faults.push(errorFields(error));
    }
    // A fault that lasts is told once.
    if (JSON.stringify(faults) !== said)
      for (const fault of faults) printEvent('unlock_failed', fault);
    said = JSON.stringify(faults);
    pause = faults.length > 0 ? Math.min(2 * pause, PAUSE_MS.longest) : PAUSE_MS.first;
    await sleep(pause, undefined, { signal: stop.signal }).catch(() => {});
  }
  return 0;
}
