import { checkWritable, replaceFile } from '../../host/files.js';
import { serializeBundle } from '../../protocol/bundle.js';
import { InputError } from '../../protocol/errors.js';
import type { JsonObject } from '../../protocol/json.js';
import { textRequest } from '../../verifier/client/bodies.js';
import { createClient } from '../../verifier/client/client.js';
import { answerLines } from '../io/answer.js';
import { readText, readTrust } from '../io/input.js';
import { print, printJson, printReport } from '../io/output.js';

interface Flags {
  trust: string;
  text?: string;
  input?: string;
  bundle?: string;
  json?: boolean;
}

export async function run(url: string, flags: Flags): Promise<number> {
  const request = await readRequest(flags);
  const client = createClient({ url, trust: await readTrust(flags.trust) });
  if (flags.bundle !== undefined) await checkWritable(flags.bundle);
  const { outputs, bundle, report } = await client.infer(request);
  // A bundle holds the request and the response, so only its owner may read it.
  if (flags.bundle !== undefined) await replaceFile(flags.bundle, serializeBundle(bundle), 0o600);

  if (flags.json) {
    printJson({ ...report, outputs });
    return 0;
  }
  print('Answer', ...answerLines(outputs));
  return printReport(report, false);
}

async function readRequest({ text, input }: Flags): Promise<JsonObject | string> {
  if (text !== undefined) return textRequest([text]);
  if (input !== undefined) return readText(input);
  throw new InputError('USAGE', 'give the request with --text or --input');
}
