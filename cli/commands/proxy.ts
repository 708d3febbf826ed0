import type { Command } from 'commander';
import { nodeCarrier, type RunningProxy, startProxy } from '../../client/proxy/server.js';
import { InputError } from '../../protocol/errors.js';
import { errorFields } from '../../protocol/events.js';
import { acceptsSimulated, type Trust } from '../../verifier/trust.js';
import { clientMemory } from '../io/client-state.js';
import { type CredentialFlags, readCredentials } from '../io/credentials.js';
import { print, printEvent } from '../io/output.js';
import { readDemands, type WitnessFlags, witnessWaitMs } from '../io/witnesses.js';
import { optimiseEarly } from '../optimise-early.js';
import { examples, portOption, stateOption } from '../options/common.js';
import { addCredentialFlags } from '../options/credentials.js';
import { witnessesOption, witnessWaitOption } from '../options/witnesses.js';
import { reloadSignal } from '../reload-signal.js';
import { stopSignal } from '../stop-signal.js';

interface Flags extends CredentialFlags, WitnessFlags {
  port: number;
  bundles?: string;
  state?: string;
}

export function declare(command: Command): void {
  command
    .argument('<url>', "the relay's address")
    .requiredOption('--trust <file>', 'the trust file; SIGHUP reloads it')
    .addOption(witnessesOption())
    .addOption(witnessWaitOption())
    .addOption(portOption(8081))
    .option('--bundles <dir>', "save each answer's proof here")
    .addHelpText(
      'after',
      examples(
        `airlock proxy http://127.0.0.1:8080 --trust airlock-data/trust.json --port 8081 --bundles proofs`,
      ),
    );
  addCredentialFlags(command.addOption(stateOption()));
}

export async function run(url: string, flags: Flags): Promise<number> {
  const { port, bundles } = flags;
  const stopped = stopSignal();
  const reloadWith = reloadSignal();
  const trust = await readDemands(flags);
  const headers = await readCredentials(flags);
  const memory = await clientMemory(flags.state, trust);
  const proxy = await startProxy({
    url,
    trust,
    headers,
    ...memory,
    witnessWaitMs: witnessWaitMs(flags),
    port,
    bundles,
    events: printEvent,
    carrier: nodeCarrier,
  });
  print(
    `The proxy is listening on ${proxy.url}`,
    `  Open Inference Protocol:  ${proxy.url}/v2`,
    `  OpenAI base URL:          ${proxy.url}/v1`,
    ...(acceptsSimulated(trust) ? ['The trust file accepts SIMULATED enclaves.'] : []),
    'Stop it with Ctrl-C.',
  );
  optimiseEarly();
  appraiseEarly(proxy, trust);
  const remembersDirectory = flags.state !== undefined && trust.directory !== undefined;
  // One at a time, or a slow read of an older file could finish last.
  let reloading = Promise.resolve();
  reloadWith(() => {
    reloading = reloading.then(() => reload(proxy, flags, remembersDirectory));
    return reloading;
  });
  await stopped;
  await proxy.close();
  return 0;
}

async function reload(
  proxy: RunningProxy,
  flags: Flags,
  remembersDirectory: boolean,
): Promise<void> {
  const { trust: path } = flags;
  try {
    const trust = await readDemands(flags);
    if (remembersDirectory && !trust.directory)
      throw new InputError(
        'TRUST_INVALID',
        '--state needs the "directory" that it has followed so far',
      );
    proxy.reloadTrust(trust);
    printEvent('trust_reloaded', { path, simulated: acceptsSimulated(trust) });
    appraiseEarly(proxy, trust);
  } catch (error) {
    const warning = 'THE OLD TRUST FILE IS STILL IN FORCE';
    printEvent('trust_reload_failed', { path, ...errorFields(error), warning });
  }
}

/** Only an early word for the user. A relay may start later, and each request is checked anyway. */
function appraiseEarly({ client }: RunningProxy, trust: Trust): void {
  const simulated = acceptsSimulated(trust);
  client.models().then(
    (models) => printEvent('enclaves_appraised', { models: models.join(', '), simulated }),
    (error: unknown) => printEvent('appraisal_failed', errorFields(error)),
  );
}
