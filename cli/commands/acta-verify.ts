import type { Command } from 'commander';
import { verifyActaEnvelope } from '../../verifier/acta/envelope.js';
import { type KeyFlags, readIfNamed, readIssuerKeys } from '../io/acta.js';
import { integerFlag } from '../io/flags.js';
import { decodeBinary, decodeText, readBytes } from '../io/input.js';
import { printReport } from '../io/output.js';
import { withCheckFlags } from '../options/acta.js';
import { examples } from '../options/common.js';

interface Flags extends KeyFlags {
  previous?: string;
  disclosure?: string;
  maxAge?: number;
  json?: boolean;
}

export function declare(command: Command): void {
  withCheckFlags(command)
    .argument('<file>', 'the envelope; - for standard input')
    .option('--max-age <seconds>', 'reject an older one', integerFlag(0, Number.MAX_SAFE_INTEGER))
    .option('--disclosure <file>', 'also verify these disclosed fields')
    .addHelpText('after', examples('airlock acta verify envelope.json --jwks jwks.json'));
}

export async function run(file: string, flags: Flags): Promise<number> {
  const keys = await readIssuerKeys(flags);
  // A relay's Acta-Envelope header holds the JSON in base64url.
  const bytes = decodeBinary(await readBytes(file));
  const report = await verifyActaEnvelope(decodeText(bytes) ?? bytes, keys, {
    previous: await readIfNamed(flags.previous),
    disclosures: await readIfNamed(flags.disclosure),
    maxAgeSeconds: flags.maxAge,
  });
  const { payload, disclosed } = report;
  return printReport(report, flags.json, [
    ...(payload ? [`Payload: ${JSON.stringify(payload)}`] : []),
    ...(disclosed ? [`Disclosed: ${JSON.stringify(disclosed)}`] : []),
  ]);
}
