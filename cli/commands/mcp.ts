import { homedir } from 'node:os';
import { join } from 'node:path';
import { type Command, Option } from 'commander';
import { runGateway } from '../../client/mcp/gateway.js';
import { serveModels } from '../../client/mcp/model-server.js';
import type { Recorder } from '../../client/mcp/recorder.js';
import { openRelayChain } from '../../client/mcp/relay-chain.js';
import { createClient } from '../../client/session/client.js';
import { checkWritable } from '../../host/files.js';
import { randomBytes } from '../../protocol/crypto/index.js';
import { InputError } from '../../protocol/errors.js';
import { clientMemory } from '../io/client-state.js';
import { type CredentialFlags, readCredentials } from '../io/credentials.js';
import { readText, readTrust } from '../io/input.js';
import { printEvent } from '../io/output.js';
import { openJudge } from '../mcp/judge.js';
import { openLocalChain } from '../mcp/local-chain.js';
import { examples, policyOption } from '../options/common.js';
import { addCredentialFlags } from '../options/credentials.js';
import { VERSION } from '../package.js';
import { reloadSignal } from '../reload-signal.js';
import { stopSignal } from '../stop-signal.js';

interface Flags extends CredentialFlags {
  policy?: string;
  shadow?: boolean;
  data?: string;
  relay?: string;
  trust?: string;
  tokenFile?: string;
  bundles?: string;
  state?: string;
}

const stdio = { input: process.stdin, output: process.stdout };

export function declare(command: Command): void {
  command
    .argument('[command...]', 'the MCP server to guard, after --')
    .addOption(policyOption())
    .option('--shadow', 'sign each decision, but refuse nothing')
    .addOption(
      new Option(
        '--data <dir>',
        'where to keep the key, chain.jsonl and jwks.json (default: ~/.airlock/mcp)',
      ).conflicts('relay'),
    )
    .option('--relay <url>', 'with a command, record in this log; without, offer its models')
    .option('--trust <file>', 'the trust file, for --relay')
    .option(
      '--token-file <file>',
      "the operator's token or a gateway's API key, to record in a log",
    )
    .option('--bundles <dir>', "save the proof of each model's answer here")
    .option('--state <file>', "remember the relay's directory here, to refuse a rollback");
  addCredentialFlags(command).addHelpText(
    'after',
    examples(
      'airlock mcp --policy policy --data mcp-data -- node server.js',
      'airlock mcp --relay http://127.0.0.1:8080 --trust airlock-data/trust.json',
    ),
  );
}

export function run([program, ...args]: string[], flags: Flags): Promise<number> {
  return program === undefined ? offerModels(flags) : guard([program, ...args], flags);
}

async function guard(command: [string, ...string[]], flags: Flags): Promise<number> {
  if ((flags.bundles ?? flags.state) !== undefined)
    usage('--bundles and --state are for models, and do not go with a command');
  const stopped = stopSignal();
  const reloadWith = reloadSignal();
  const { policy, shadow = false } = flags;
  const judge = await openJudge({
    policy,
    shadow,
    credentials: await readCredentials(flags),
    record: await openRecorder(flags),
    clock: Date.now,
    random: randomBytes,
    events: printEvent,
  });
  if (policy === undefined)
    printEvent('no_policy', { message: 'every call is signed and allowed' });
  reloadWith(judge.reload);
  try {
    return await runGateway({ command, client: stdio, judge, stopped, events: printEvent });
  } finally {
    await judge.end();
  }
}

async function openRecorder({ data, relay, trust, tokenFile }: Flags): Promise<Recorder> {
  if ((relay ?? trust ?? tokenFile) === undefined) {
    // An MCP client may start its servers in any folder.
    return openLocalChain(data ?? join(homedir(), '.airlock', 'mcp'), Date.now, randomBytes);
  }
  if (relay === undefined || trust === undefined || tokenFile === undefined) {
    usage("to record in a relay's log, give --relay, --trust and --token-file");
  }
  return openRelayChain({
    url: relay,
    trust: await readTrust(trust),
    token: (await readText(tokenFile)).trim(),
    clock: Date.now,
    random: randomBytes,
  });
}

async function offerModels(flags: Flags): Promise<number> {
  const { relay: url, bundles } = flags;
  if (url === undefined || flags.trust === undefined) {
    usage("give a server's command after --, or --relay and --trust");
  }
  if ((flags.policy ?? flags.shadow ?? flags.tokenFile) !== undefined) {
    usage(
      "--policy, --shadow and --token-file need a server's command; a relay has its own policy",
    );
  }
  const headers = await readCredentials(flags);
  const trust = await readTrust(flags.trust);
  const memory = await clientMemory(flags.state, trust);
  const client = createClient({ url, trust, headers, ...memory });
  if (bundles !== undefined) await checkWritable(join(bundles, 'bundle.json'));
  await serveModels(stdio, { client, bundles, version: VERSION });
  return 0;
}

function usage(message: string): never {
  throw new InputError('USAGE', message);
}
