import type { Command } from 'commander';
import { verifyBundle } from '../../verifier/bundle.js';
import { verifyBundles } from '../../verifier/bundles.js';
import {
  type BundleRow,
  type BundlesReport,
  enclosedTrustWarning,
  verdictOfMany,
} from '../../verifier/bundles-report.js';
import { parseTrust } from '../../verifier/trust.js';
import { bundleFiles, isFolder } from '../io/bundle-files.js';
import { readText } from '../io/input.js';
import { printJson, printPainted, printReport } from '../io/output.js';
import { type ReceiptFlags, receiptOptions } from '../io/receipt-flags.js';
import { readDemands, type WitnessFlags, withWitnessFiles } from '../io/witnesses.js';
import { examples } from '../options/common.js';
import { withReceiptFlags } from '../options/receipt.js';
import { witnessesOption } from '../options/witnesses.js';

type Flags = ReceiptFlags & WitnessFlags;

const STATUS: Record<BundleRow['status'], string> = {
  verified: 'passed',
  rejected: 'FAILED',
  'not-checked': 'not checked',
};

export function declare(command: Command): void {
  withReceiptFlags(
    command
      .argument('<bundle...>', 'bundle files, or folders of them; - for standard input')
      .requiredOption('--trust <file>', 'the trust file')
      .addOption(witnessesOption()),
  ).addHelpText(
    'after',
    examples(
      'airlock verify airlock-demo/bundle.json --trust airlock-demo/trust.json',
      'airlock verify proofs --trust trust.json --json',
    ),
  );
}

export async function run(paths: [string, ...string[]], flags: Flags): Promise<number> {
  const [file] = paths;
  if (paths.length > 1 || (await isFolder(file))) return runMany(paths, flags);
  const trust = await readDemands(flags);
  return printReport(
    await verifyBundle(await readText(file), trust, await receiptOptions(flags)),
    flags.json,
  );
}

async function runMany(paths: readonly string[], flags: Flags): Promise<number> {
  const trustText = await readText(flags.trust);
  const passedOver: string[] = [];
  const files = bundleFiles(paths, trustText, (file) => passedOver.push(file));
  const trust = await withWitnessFiles(parseTrust(trustText), flags.witnesses);
  const report = await verifyBundles(files, trust, await receiptOptions(flags));
  report.warnings.push(...passedOver.map(enclosedTrustWarning));
  if (flags.json) printJson(report);
  else printPainted(linesOf(report));
  return report.ok ? 0 : report.counts.rejected > 0 ? 1 : 2;
}

function linesOf(report: BundlesReport): string[] {
  const { title, summary } = verdictOfMany(report);
  // What failed comes last, where a long list leaves it on the screen.
  const rows = report.bundles.toSorted((a, b) => Number(b.ok) - Number(a.ok));
  return [
    `${title}: ${summary}`,
    ...rows.map((row) => `  ${STATUS[row.status].padEnd(11)}  ${row.file}  ${detailOf(row)}`),
    ...report.warnings.map((warning) => `Warning: ${warning}`),
  ];
}

function detailOf({ facts, message, code, duplicateOf, simulated }: BundleRow): string {
  if (facts === null) return `${message} [${code}]`;
  return [
    facts.time,
    JSON.stringify(facts.model),
    facts.caller !== null && `for ${JSON.stringify(facts.caller)}`,
    simulated && 'SIMULATED',
    duplicateOf !== null && `(the same receipt as ${duplicateOf})`,
  ]
    .filter(Boolean)
    .join('  ');
}
