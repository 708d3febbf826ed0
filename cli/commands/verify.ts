import { verifyBundle } from '../../verifier/bundle.js';
import { readText, readTrust } from '../io/input.js';
import { printReport } from '../io/output.js';
import { type ReceiptFlags, receiptOptions } from '../io/receipt-flags.js';

export async function run(file: string, flags: ReceiptFlags & { trust: string }): Promise<number> {
  const trust = await readTrust(flags.trust);
  return printReport(
    await verifyBundle(await readText(file), trust, await receiptOptions(flags)),
    flags.json,
  );
}
