import type { Command } from 'commander';
import { verifyBundle } from '../../verifier/bundle.js';
import { readText, readTrust } from '../io/input.js';
import { printReport } from '../io/output.js';
import { type ReceiptFlags, receiptOptions } from '../io/receipt-flags.js';
import { examples } from '../options/common.js';
import { withReceiptFlags } from '../options/receipt.js';

export function declare(command: Command): void {
  withReceiptFlags(
    command
      .argument('<bundle>', 'the bundle file; - for standard input')
      .requiredOption('--trust <file>', 'the trust file'),
  ).addHelpText(
    'after',
    examples('airlock verify airlock-demo/bundle.json --trust airlock-demo/trust.json'),
  );
}

export async function run(file: string, flags: ReceiptFlags & { trust: string }): Promise<number> {
  const trust = await readTrust(flags.trust);
  return printReport(
    await verifyBundle(await readText(file), trust, await receiptOptions(flags)),
    flags.json,
  );
}
