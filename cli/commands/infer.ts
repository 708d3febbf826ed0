import { type Command, Option } from 'commander';
import { type Client, createClient, type VerifiedAnswer } from '../../client/session/client.js';
import { classifyOrEmbed } from '../../client/session/text.js';
import { checkWritable, replaceFile } from '../../host/files.js';
import { serializeBundle } from '../../protocol/bundle.js';
import { utf8 } from '../../protocol/bytes.js';
import { InputError } from '../../protocol/errors.js';
import { CHAT_PATH, COMPLETIONS_PATH, EMBEDDINGS_PATH, RERANK_PATH } from '../../protocol/http.js';
import { isJsonObject, parseJson, REQUEST_BUDGET } from '../../protocol/json.js';
import { answerLines } from '../io/answer.js';
import { readClientOptions } from '../io/client.js';
import { saveConflict } from '../io/conflict.js';
import type { CredentialFlags } from '../io/credentials.js';
import { decodeText, readBytes } from '../io/input.js';
import { print, printJson, printReport } from '../io/output.js';
import type { WitnessFlags } from '../io/witnesses.js';
import { examples, jsonOption, stateOption } from '../options/common.js';
import { addCredentialFlags } from '../options/credentials.js';
import { witnessesOption, witnessWaitOption } from '../options/witnesses.js';

interface Flags extends CredentialFlags, WitnessFlags {
  text?: string;
  input?: string;
  model?: string;
  bundle?: string;
  state?: string;
  json?: boolean;
}

/** The field by which a body under /v1 shows its route. */
const PATHS = [
  ['query', RERANK_PATH],
  ['input', EMBEDDINGS_PATH],
  ['messages', CHAT_PATH],
  ['prompt', COMPLETIONS_PATH],
] as const;

type Ask = (client: Client) => Promise<VerifiedAnswer>;

export function declare(command: Command): void {
  command
    .argument('<url>', "the relay's address")
    .requiredOption('--trust <file>', 'the trust file')
    .addOption(witnessesOption())
    .addOption(witnessWaitOption())
    .addOption(
      new Option('--text <text>', 'a text to classify, embed or answer').conflicts('input'),
    )
    .option(
      '--input <file>',
      'an Open Inference Protocol request, or the body of a call under /v1; - for standard input',
    )
    .option('--model <name>', 'the model, where the relay has several')
    .option('--bundle <file>', 'write the proof here')
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples(
        `airlock infer http://127.0.0.1:8080 --trust airlock-data/trust.json --text 'Claim your free prize'`,
        `airlock infer http://127.0.0.1:8080 --trust airlock-data/trust.json --input request.json --bundle proof.json`,
      ),
    );
  addCredentialFlags(command.addOption(stateOption()));
}

export async function run(url: string, flags: Flags): Promise<number> {
  const ask = await readRequest(flags);
  const client = createClient(await readClientOptions(url, flags));
  if (flags.bundle !== undefined) await checkWritable(flags.bundle);
  const { outputs, bundle, report } = await ask(client).catch((error: unknown) =>
    flags.state === undefined ? Promise.reject(error) : saveConflict(error, flags.state),
  );
  // A bundle holds the request and the response, so only its owner may read it.
  if (flags.bundle !== undefined) await replaceFile(flags.bundle, serializeBundle(bundle), 0o600);

  if (flags.json) {
    printJson({ ...report, outputs });
    return 0;
  }
  print('Answer', ...answerLines(outputs));
  return printReport(report, false);
}

async function readRequest({ text, input }: Flags): Promise<Ask> {
  if (text !== undefined) return (client) => classifyOrEmbed(client, text);
  if (input === undefined) throw new InputError('USAGE', 'give the request with --text or --input');
  const bytes = await readBytes(input);
  const decoded = decodeText(bytes);
  const json = decoded === undefined ? undefined : jsonOrNothing(decoded);
  const fields = isJsonObject(json) && !('inputs' in json) ? json : {};
  const path = PATHS.find(([field]) => field in fields)?.[1];
  if (path !== undefined && decoded !== undefined) return (client) => client.call(path, decoded);
  // A body with binary tensors need not be text at all.
  return (client) => client.infer(decoded === undefined ? bytes : utf8(decoded));
}

function jsonOrNothing(text: string): unknown {
  try {
    return parseJson(text, undefined, REQUEST_BUDGET);
  } catch {
    // The client reads it again, and names the fault.
    return undefined;
  }
}
