import type { Command } from 'commander';
import { createLogFollower } from '../../client/log/follower.js';
import { replaceFile } from '../../host/files.js';
import { parseBundle, serializeBundle } from '../../protocol/bundle.js';
import { BUNDLE_CHECKS, checkBundle } from '../../verifier/bundle.js';
import { Checklist } from '../../verifier/report.js';
import { saveConflict } from '../io/conflict.js';
import { readText, readTrust } from '../io/input.js';
import { printReport } from '../io/output.js';
import { examples, jsonOption } from '../options/common.js';

interface Flags {
  trust: string;
  out?: string;
  json?: boolean;
}

export function declare(command: Command): void {
  command
    .argument('<url>', "the relay's address")
    .argument('<bundle>', 'the bundle file')
    .requiredOption('--trust <file>', 'the trust file')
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
  const trust = await readTrust(flags.trust);
  const text = await readText(file);
  const follower = createLogFollower({ url, trust });
  const checks = new Checklist({ ...BUNDLE_CHECKS, current: 'Log today' });
  const report = await checks.conclude(async () => {
    const bundle = await checkBundle(checks, () => parseBundle(text), trust, {});
    const renewed = await checks.run(
      'current',
      () => follower.carryForward(bundle).catch((error: unknown) => saveConflict(error, file)),
      "The log's present checkpoint holds the same three entries in the same places.",
    );
    if (flags.out !== undefined) await replaceFile(flags.out, serializeBundle(renewed), 0o600);
  });
  return printReport(report, flags.json);
}
