import { type Command, Option } from 'commander';
import { MEASUREMENT_TYPES } from '../../protocol/air/claims.js';
import { type AirOptions, verifyAirReceipt } from '../../verifier/air.js';
import { hexFlag } from '../io/flags.js';
import { readBinary, readPublicKey } from '../io/input.js';
import { printReport } from '../io/output.js';
import { type ReceiptFlags, receiptOptions } from '../io/receipt-flags.js';
import { examples } from '../options/common.js';
import { withReceiptFlags } from '../options/receipt.js';

type Flags = ReceiptFlags & { key: string } & Pick<
    AirOptions,
    'modelHash' | 'modelId' | 'platform' | 'securityMode' | 'strict'
  >;

export function declare(command: Command): void {
  withReceiptFlags(
    command
      .argument('<file>', 'the receipt as bytes, hex or base64; - for standard input')
      .requiredOption(
        '--key <key>',
        "the signer's Ed25519 public key, or its file: hex, base64, PEM or JWK",
      )
      .option('--model-hash <hex>', 'require this model hash', hexFlag(32, 32))
      .option('--model-id <text>', 'require this model name')
      .addOption(
        new Option('--platform <type>', 'require this platform').choices(MEASUREMENT_TYPES),
      )
      .option('--security-mode <text>', 'require this security mode')
      .option('--strict', 'reject unsorted map keys, and security modes that AIR has dropped'),
  ).addHelpText(
    'after',
    examples('airlock air verify receipt.cbor --key signer.pem --max-age 3600'),
  );
}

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
