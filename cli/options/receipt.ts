import type { Command } from 'commander';
import { NONCE_BYTES } from '../../protocol/air/claims.js';
import { hexFlag, integerFlag } from '../io/flags.js';
import { jsonOption } from './common.js';

export function withReceiptFlags(command: Command): Command {
  return command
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
}
