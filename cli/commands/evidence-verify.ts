import { type Command, InvalidArgumentError } from 'commander';
import { utf8 } from '../../protocol/bytes.js';
import type { TcbStatus } from '../../protocol/tdx/status.js';
import { ALLOWABLE_STATUSES } from '../../protocol/tdx/status.js';
import { verifyEvidence } from '../../verifier/lone-evidence.js';
import { timeFlag } from '../io/flags.js';
import { decodeBinary, decodeText, readBytes, readText, readTrust } from '../io/input.js';
import { printReport } from '../io/output.js';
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
    );
}

export async function run(
  file: string,
  { collateral, trust, json, ...flags }: Flags,
): Promise<number> {
  const report = await verifyEvidence(decodeEvidence(await readBytes(file)), {
    ...flags,
    collateral: collateral === undefined ? undefined : await readText(collateral),
    trust: trust === undefined ? undefined : await readTrust(trust),
  });
  const entries = Object.entries(report.measurements);
  const width = Math.max(...entries.map(([name]) => name.length));
  const lines = entries.map(([name, value]) => `  ${name.padEnd(width)}  ${value}`);
  return printReport(report, json, lines.length > 0 ? ['Measurements', ...lines] : []);
}

/** A token is text, which an editor or a shell may have wrapped or encoded anew. */
function decodeEvidence(bytes: Uint8Array): Uint8Array {
  const text = decodeText(bytes)?.replace(/\s/g, '');
  return text?.startsWith('eyJ') ? utf8(text) : decodeBinary(bytes);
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
