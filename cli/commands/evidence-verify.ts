import { verifyEvidence } from '../../verifier/evidence/verify.js';
import { readBinary, readTrust } from '../io/input.js';
import { printReport } from '../io/output.js';

interface Flags {
  trust?: string;
  at?: number;
  allowDebug?: boolean;
  json?: boolean;
}

export async function run(file: string, { trust, at, allowDebug, json }: Flags): Promise<number> {
  const options = {
    trust: trust === undefined ? undefined : await readTrust(trust),
    at,
    allowDebug,
  };
  const report = await verifyEvidence(await readBinary(file), options);
  const lines = Object.entries(report.measurements).map(
    ([name, value]) => `  ${name.padEnd(5)}  ${value}`,
  );
  return printReport(report, json, lines.length > 0 ? ['Measurements', ...lines] : []);
}
