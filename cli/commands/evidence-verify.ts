import { type Command, InvalidArgumentError } from 'commander';
import type { TcbStatus } from '../../protocol/tdx/status.js';
import { ALLOWABLE_STATUSES } from '../../protocol/tdx/status.js';
import { verifyEvidence } from '../../verifier/lone-evidence.js';
import { timeFlag } from '../io/flags.js';
import { readBytes, readText, readTrust } from '../io/input.js';
import { printReport } from '../io/output.js';
import { findEvidence } from '../io/saved-evidence.js';
import { examples, jsonOption } from '../options/common.js';

interface Flags {
  collateral?: string;
  trust?: string;
  at?: number;
  allowDebug?: boolean;
  allowTcb?: TcbStatus[];
  json?: boolean;
}

export function declare(command: Command): void {
  command
    .argument(
      '<file>',
      'a token, or a document or quote as bytes, hex or base64, alone or in JSON; - for standard input',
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
    );
}

export async function run(
  file: string,
  { collateral, trust, json, ...flags }: Flags,
): Promise<number> {
  const { bytes, member } = findEvidence(await readBytes(file));
  const report = await verifyEvidence(bytes, {
    ...flags,
    collateral: collateral === undefined ? undefined : await readText(collateral),
    trust: trust === undefined ? undefined : await readTrust(trust),
  });
  const entries = Object.entries(report.measurements);
  const width = Math.max(...entries.map(([name]) => name.length));
  const lines = entries.map(([name, value]) => `  ${name.padEnd(width)}  ${value}`);
  const rest = `Only "${member}" was checked. Nothing vouches for the rest of the file.`;
  const warnings = member === undefined ? report.warnings : [...report.warnings, rest];
  return printReport(
    { ...report, warnings },
    json,
    lines.length > 0 ? ['Measurements', ...lines] : [],
  );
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
