import { utf8 } from '../../protocol/bytes.js';
import type { TcbStatus } from '../../protocol/tdx/status.js';
import { verifyEvidence } from '../../verifier/lone-evidence.js';
import { decodeBinary, decodeText, readBytes, readText, readTrust } from '../io/input.js';
import { printReport } from '../io/output.js';

interface Flags {
  collateral?: string;
  trust?: string;
  at?: number;
  allowDebug?: boolean;
  allowTcb?: TcbStatus[];
  json?: boolean;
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
