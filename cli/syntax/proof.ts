import { type Command, Option } from 'commander';
import { MEASUREMENT_TYPES, NONCE_BYTES } from '../../protocol/air/claims.js';
import { hexFlag, integerFlag } from '../io/flags.js';
import { examples, jsonOption, lazily } from './shared.js';

export function addProofCommands(program: Command): void {
  const receiptFlags = (command: Command): Command =>
    command
      .option('--nonce <hex>', 'require this nonce', hexFlag(NONCE_BYTES.min, NONCE_BYTES.max))
      .option(
        '--max-age <seconds>',
        'reject an older receipt',
        integerFlag(0, Number.MAX_SAFE_INTEGER),
      )
      .option('--request <file>', 'require this request body')
      .option('--response <file>', 'require this response body')
      .option('--seen <dir>', 'remember accepted receipts here, and reject a repeat')
      .addOption(jsonOption());

  receiptFlags(
    program
      .command('verify')
      .description('verify a whole proof, offline')
      .argument('<bundle>', 'the bundle file; - for standard input')
      .requiredOption('--trust <file>', 'the trust file'),
  )
    .addHelpText(
      'after',
      examples('airlock verify airlock-demo/bundle.json --trust airlock-demo/trust.json'),
    )
    .action(lazily(() => import('../commands/verify.js')));

  receiptFlags(
    program
      .command('air')
      .description('AIR receipts')
      .command('verify')
      .description('verify one AIR receipt from any emitter')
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
      .option('--strict', 'reject map keys that are not in deterministic order'),
  )
    .addHelpText(
      'after',
      examples('airlock air verify receipt.cbor --key signer.pem --max-age 3600'),
    )
    .action(lazily(() => import('../commands/air-verify.js')));

  program
    .command('inspect')
    .description('decode a bundle, a receipt, evidence or a log entry, without verifying it')
    .argument('<file>', 'the file; - for standard input')
    .option('--json', 'print a failure as JSON too')
    .addHelpText('after', examples('airlock inspect airlock-demo/bundle.json'))
    .action(lazily(() => import('../commands/inspect.js')));
}
