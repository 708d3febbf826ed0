import { type Command, InvalidArgumentError } from 'commander';
import { ALLOWABLE_STATUSES, type TcbStatus } from '../../protocol/tdx/status.js';
import { timeFlag } from '../io/flags.js';
import { examples, jsonOption, lazily } from './shared.js';

export function addEvidenceCommands(program: Command): void {
  program
    .command('evidence')
    .description('hardware evidence')
    .command('verify')
    .description('verify one Nitro document, TDX quote or Confidential Space token')
    .argument(
      '<file>',
      'a token, or a document or quote as bytes, hex or base64; - for standard input',
    )
    .option('--collateral <file>', "Intel's collateral for a TDX quote, as JSON")
    .option('--trust <file>', 'take the roots and the measurements from this trust file')
    .option(
      '--at <time>',
      "check at this RFC 3339 time (default: the evidence's own, and now for a TDX quote)",
      timeFlag,
    )
    .option('--allow-debug', 'accept an enclave in debug mode')
    .option('--allow-tcb <status>', 'accept this TCB status too; repeat it for several', tcbFlag)
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples(
        'airlock evidence verify document.cose',
        'airlock evidence verify quote.bin --collateral collateral.json --allow-tcb SWHardeningNeeded',
      ),
    )
    .action(lazily(() => import('../commands/evidence-verify.js')));
}

function tcbFlag(text: string, earlier: TcbStatus[] = []): TcbStatus[] {
  const statuses = text.split(',').map((name) => {
    const status = ALLOWABLE_STATUSES.find(
      (known) => known.toLowerCase() === name.trim().toLowerCase(),
    );
    if (status !== undefined) return status;
    throw new InvalidArgumentError(`Expected one of ${ALLOWABLE_STATUSES.join(', ')}.`);
  });
  return [...earlier, ...statuses];
}
