import { verifyActaChain } from '../../verifier/acta/chain.js';
import { type KeyFlags, readIfNamed, readIssuerKeys } from '../io/acta.js';
import { readText } from '../io/input.js';
import { printReport } from '../io/output.js';

interface Flags extends KeyFlags {
  previous?: string;
  head?: Uint8Array;
  json?: boolean;
}

export async function run(paths: string[], flags: Flags): Promise<number> {
  const keys = await readIssuerKeys(flags);
  const files: string[] = [];
  for (const path of paths) files.push(await readText(path));
  const options = { previous: await readIfNamed(flags.previous), head: flags.head };
  const report = await verifyActaChain(files, keys, options);
  return printReport(report, flags.json, report.head ? [`Head: ${report.head}`] : []);
}
