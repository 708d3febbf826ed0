import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Command } from 'commander';
import { textRequest } from '../../client/session/bodies.js';
import { createClient, type VerifiedAnswer } from '../../client/session/client.js';
import { replaceFile } from '../../host/files.js';
import type { PlatformName } from '../../protocol/attestation.js';
import { type Bundle, serializeBundle } from '../../protocol/bundle.js';
import { fromUtf8, utf8 } from '../../protocol/bytes.js';
import { ServiceError } from '../../protocol/errors.js';
import { verifyBundle } from '../../verifier/bundle.js';
import { serializeTrust, type Trust } from '../../verifier/trust.js';
import { answerLines } from '../io/answer.js';
import { readText, readTrust } from '../io/input.js';
import { print, printReport, verdictLine } from '../io/output.js';
import { examples, simulatedPlatformOption } from '../options/common.js';
import { DEFAULT_MODEL } from '../package.js';
import { startStack } from '../stack.js';

const SAMPLE = 'You have been selected! Click here to claim your free cash prize. Limited offer!';

interface Flags {
  text?: string;
  platform: PlatformName;
  out: string;
}

export function declare(command: Command): void {
  command
    .option('--text <text>', 'the mail to classify')
    .addOption(simulatedPlatformOption())
    .option('--out <dir>', 'where to write bundle.json and trust.json', 'airlock-demo')
    .addHelpText('after', examples("airlock demo --text 'Lunch at noon?' --out proof"));
}

export async function run({ text = SAMPLE, platform, out }: Flags): Promise<number> {
  print(
    '1. A SIMULATED enclave classifies this text, which the relay sees only encrypted:',
    `  ${JSON.stringify(text)}`,
  );
  const { answer, trust } = await inferOnce(text, platform);
  print(...answerLines(answer.outputs));

  const paths = { bundle: join(out, 'bundle.json'), trust: join(out, 'trust.json') };
  await replaceFile(paths.bundle, serializeBundle(answer.bundle), 0o600);
  await replaceFile(paths.trust, serializeTrust(trust));
  print(
    '',
    `2. With the enclave and the relay stopped, ${paths.bundle} is checked against ${paths.trust}:`,
  );
  const saved = await readTrust(paths.trust);
  const report = await verifyBundle(await readText(paths.bundle), saved);
  if (printReport(report, false) !== 0) return 1;

  print('', '3. A copy with the opposite label in its response is checked:');
  const tampered = await verifyBundle(serializeBundle(flipLabel(answer.bundle)), saved);
  print(verdictLine(tampered));
  if (tampered.ok) throw new ServiceError('INTERNAL', 'the tampered copy was accepted');
  return 0;
}

async function inferOnce(
  text: string,
  platform: PlatformName,
): Promise<{ answer: VerifiedAnswer; trust: Trust }> {
  const data = await mkdtemp(join(tmpdir(), 'airlock-demo-'));
  try {
    const { relay, close } = await startStack({
      platform,
      model: DEFAULT_MODEL,
      data,
      port: 0,
      events: () => {},
    });
    const trust = relay.clientTrust;
    const answer = await createClient({ url: relay.url, trust })
      .infer(textRequest([text]))
      .finally(close);
    return { answer, trust };
  } finally {
    await rm(data, { recursive: true, force: true });
  }
}

function flipLabel(bundle: Bundle): Bundle {
  const flip = (label: string): string => (label === '["ham"]' ? '["spam"]' : '["ham"]');
  return {
    ...bundle,
    response:
      bundle.response && utf8(fromUtf8(bundle.response).replace(/\["(?:ham|spam)"\]/, flip)),
  };
}
