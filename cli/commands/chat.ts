import type { Command } from 'commander';
import { bundlePath, checkBundleFolder, saveBundle } from '../../client/bundle-folder.js';
import { createClient } from '../../client/session/client.js';
import {
  type ChatSettings,
  type Conversation,
  startConversation,
} from '../../client/session/conversation.js';
import { InputError, isRejection, ServiceError, toAirlockError } from '../../protocol/errors.js';
import { acceptsSimulated } from '../../verifier/trust.js';
import { pipedLines, typedLines } from '../chat/questions.js';
import { jsonTranscript, plainTranscript, type Transcript } from '../chat/transcript.js';
import { readClientOptions } from '../io/client.js';
import type { CredentialFlags } from '../io/credentials.js';
import { integerFlag, numberFlag } from '../io/flags.js';
import { printError } from '../io/output.js';
import type { WitnessFlags } from '../io/witnesses.js';
import { examples, jsonOption, stateOption } from '../options/common.js';
import { addCredentialFlags } from '../options/credentials.js';
import { witnessesOption, witnessWaitOption } from '../options/witnesses.js';

interface Flags extends CredentialFlags, ChatSettings, WitnessFlags {
  model?: string;
  text?: string;
  bundles?: string;
  state?: string;
  json?: boolean;
}

const HINT = 'Ctrl-C stops an answer, /new forgets the conversation, and Ctrl-D ends it.';

export function declare(command: Command): void {
  command
    .argument('<url>', "the relay's address")
    .requiredOption('--trust <file>', 'the trust file')
    .addOption(witnessesOption())
    .addOption(witnessWaitOption())
    .option('--model <name>', 'the model, where the relay has several')
    .option('--system <text>', 'the system prompt')
    .option('--text <text>', 'ask this alone, and not each line of standard input')
    .option('--max-tokens <n>', 'the most tokens in one answer', integerFlag(1, 2 ** 31 - 1))
    .option('--temperature <n>', '0 always takes the likeliest token', numberFlag(0, 2))
    .option('--top-p <n>', 'draw from the likeliest tokens, up to this share', numberFlag(0, 1))
    .option('--seed <n>', 'make the draws repeatable', integerFlag(0, Number.MAX_SAFE_INTEGER))
    .option('--bundles <dir>', "save each answer's proof here")
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples(
        'airlock chat http://127.0.0.1:8080 --trust airlock-data/trust.json --bundles proofs',
        `echo 'What is an enclave?' | airlock chat http://127.0.0.1:8080 --trust airlock-data/trust.json`,
      ),
    );
  addCredentialFlags(command.addOption(stateOption()));
}

export async function run(url: string, flags: Flags): Promise<number> {
  if (flags.text?.trim() === '') throw new InputError('USAGE', '--text is empty');
  const options = await readClientOptions(url, flags);
  const client = createClient({
    ...options,
    async onProof({ bundle }) {
      if (flags.bundles !== undefined) await saveBundle(flags.bundles, bundle);
    },
  });
  if (flags.bundles !== undefined) await checkBundleFolder(flags.bundles);
  return converse(await startConversation(client), acceptsSimulated(options.trust), flags);
}

async function converse(
  conversation: Conversation,
  simulated: boolean,
  flags: Flags,
): Promise<number> {
  const transcript = flags.json ? jsonTranscript(simulated) : plainTranscript();
  const typed = flags.text === undefined && process.stdin.isTTY;
  let answering: AbortController | undefined;
  let exitCode = 0;
  const fail = (caught: unknown): void => {
    transcript.failed(toAirlockError(caught));
    exitCode = isRejection(caught) ? 1 : exitCode || 2;
  };
  const interrupt = (): void => {
    if (answering?.signal.aborted === false) {
      answering.abort(unproved());
      return;
    }
    if (answering) fail(unproved());
    else if (typed) process.stderr.write('\n');
    transcript.end();
    process.exit(exitCode);
  };
  process.on('SIGINT', interrupt);

  const marker = simulated ? ' (SIMULATED)' : '';
  if (typed) printError(`The enclave with "${conversation.model}" is accepted${marker}. ${HINT}`);
  const given = flags.text === undefined ? undefined : [flags.text];
  try {
    for await (const line of given ?? (typed ? typedLines(interrupt) : pipedLines())) {
      if (typed && /^\/(?:exit|quit)$/.test(line.trim())) break;
      if (typed && line.trim() === '/new') conversation.forget();
      else if (line.trim() !== '') {
        answering = new AbortController();
        await turn(conversation, line, flags, transcript, answering.signal).catch(fail);
        answering = undefined;
        // A script's later questions were written for an answer that is not there.
        if (exitCode !== 0 && !typed) break;
      }
    }
  } catch (error) {
    fail(error);
  }
  transcript.end();
  return exitCode;
}

async function turn(
  conversation: Conversation,
  question: string,
  flags: Flags,
  transcript: Transcript,
  signal: AbortSignal,
): Promise<void> {
  const answer = await conversation.ask(question, flags, { signal, onText: transcript.text });
  transcript.proved(question, answer, flags.bundles && bundlePath(flags.bundles, answer.bundle));
}

function unproved(): ServiceError {
  return new ServiceError('STREAM_CUT', 'the answer was stopped before it had a proof');
}
