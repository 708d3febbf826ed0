import { type AirOptions, verifyAirReceipt } from '../../verifier/air.js';
import { readBinary, readPublicKey } from '../io/input.js';
import { printReport } from '../io/output.js';
import { type ReceiptFlags, receiptOptions } from '../io/receipt-flags.js';

type Flags = ReceiptFlags & { key: string } & Pick<
    AirOptions,
    'modelHash' | 'modelId' | 'platform' | 'securityMode' | 'strict'
  >;

export async function run(file: string, flags: Flags): Promise<number> {
  const key = await readPublicKey(flags.key);
  const { modelHash, modelId, platform, securityMode, strict } = flags;
  const options = {
    ...(await receiptOptions(flags)),
    modelHash,
    modelId,
    platform,
    securityMode,
    strict,
  };
  return printReport(await verifyAirReceipt(await readBinary(file), key, options), flags.json);
}
