import type { Command } from 'commander';
import { createLogFollower } from '../../client/log/follower.js';
import { logSource } from '../../client/log/source.js';
import { betterWitnessed } from '../../client/log/witnessed.js';
import { replaceFile } from '../../host/files.js';
import { parseBundle, serializeBundle } from '../../protocol/bundle.js';
import { BUNDLE_CHECKS, checkBundle } from '../../verifier/bundle.js';
import { checkLogged, UNTIED } from '../../verifier/logged.js';
import { Checklist } from '../../verifier/report.js';
import { saveConflict } from '../io/conflict.js';
import { readText } from '../io/input.js';
import { printReport } from '../io/output.js';
import { readDemands, type WitnessFlags, witnessWaitMs } from '../io/witnesses.js';
import { examples, jsonOption } from '../options/common.js';
import { witnessesOption, witnessWaitOption } from '../options/witnesses.js';

interface Flags extends WitnessFlags {
  out?: string;
  json?: boolean;
}

const CURRENT = "The log's present checkpoint holds the same three entries in the same places.";

export function declare(command: Command): void {
  command
    .argument('<url>', "the relay's address")
    .argument('<bundle>', 'the bundle file')
    .requiredOption('--trust <file>', 'the trust file')
    .addOption(witnessesOption())
    .addOption(witnessWaitOption())
    .option('--out <file>', 'write the renewed bundle here')
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples(
        'airlock log forward http://127.0.0.1:8080 old.json --trust trust.json --out new.json',
      ),
    );
}

export async function run(url: string, file: string, flags: Flags): Promise<number> {
  const trust = await readDemands(flags);
  const text = await readText(file);
  const follower = createLogFollower({ url, trust });
  const checks = new Checklist({ ...BUNDLE_CHECKS, current: 'Log today' });
  const report = await checks.conclude(async () => {
    // The cosignatures that the trust demands may be the very thing that the bundle lacks.
    const { bundle: old } = await checkBundle(
      checks,
      () => parseBundle(text),
      { ...trust, witnesses: undefined },
      {},
    );
    const carried = await checks.run(
      'current',
      () => follower.carryForward(old).catch((error: unknown) => saveConflict(error, file)),
      CURRENT,
    );
    const { bundle: renewed } = await checkLogged(checks, carried, trust, {
      underCheckpoint: async (bundle) => bundle,
      witnessed: (bundle) => betterWitnessed(logSource(url), trust, bundle, witnessWaitMs(flags)),
    });
    // The directory's proofs were checked above, but not yet against the heads in the log.
    if (renewed.witnessed !== undefined) {
      const whole = (): Promise<unknown> =>
        checkBundle(new Checklist(BUNDLE_CHECKS), () => renewed, trust, {});
      await checks.run('current', whole, CURRENT);
    }
    if (flags.out !== undefined) await replaceFile(flags.out, serializeBundle(renewed), 0o600);
  });
  const warnings = report.warnings.filter((warning) => !report.ok || warning !== UNTIED);
  return printReport({ ...report, warnings }, flags.json);
}
