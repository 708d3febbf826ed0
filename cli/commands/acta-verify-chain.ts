import { type Command, Option } from 'commander';
import { verifyActaChain } from '../../verifier/acta/chain.js';
import { type KeyFlags, readIfNamed, readIssuerKeys } from '../io/acta.js';
import { hexFlag } from '../io/flags.js';
import { readText } from '../io/input.js';
import { printReport } from '../io/output.js';
import { withCheckFlags } from '../options/acta.js';
import { examples } from '../options/common.js';

interface Flags extends KeyFlags {
  previous?: string;
  head?: Uint8Array;
  sequence?: boolean;
  json?: boolean;
}

export function declare(command: Command): void {
  withCheckFlags(command)
    .argument('<files...>', 'in order; each holds one envelope, an array, or one a line')
    .option('--head <hex>', 'require an envelope with this hash', hexFlag(32, 32))
    .addOption(
      new Option(
        '--sequence',
        'let the first link to one that is absent, and any begin a new chain',
      ).conflicts('previous'),
    )
    .addHelpText('after', examples('airlock acta verify-chain chain.jsonl --jwks jwks.json'));
}

export async function run(paths: string[], flags: Flags): Promise<number> {
  const keys = await readIssuerKeys(flags);
  const files: string[] = [];
  for (const path of paths) files.push(await readText(path));
  const { head, sequence } = flags;
  const options = { previous: await readIfNamed(flags.previous), head, sequence };
  const report = await verifyActaChain(files, keys, options);
  return printReport(report, flags.json, [
    ...(report.starts ? [`Chains begin at envelopes: ${report.starts.join(', ')}`] : []),
    ...(report.head ? [`Head: ${report.head}`] : []),
  ]);
}
