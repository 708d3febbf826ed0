import type { Command } from 'commander';
import { startProxy } from '../../client/proxy/server.js';
import { errorFields } from '../../protocol/events.js';
import { type CredentialFlags, readCredentials } from '../io/credentials.js';
import { directoryMemory } from '../io/directory-state.js';
import { readTrust } from '../io/input.js';
import { print, printEvent } from '../io/output.js';
import { examples, portOption, stateOption } from '../options/common.js';
import { addCredentialFlags } from '../options/credentials.js';
import { stopSignal } from '../stop-signal.js';

interface Flags extends CredentialFlags {
  trust: string;
  port: number;
  bundles?: string;
  state?: string;
}

export function declare(command: Command): void {
  command
    .argument('<url>', "the relay's address")
    .requiredOption('--trust <file>', 'the trust file')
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
  const { trust: path, port, bundles } = flags;
  const stopped = stopSignal();
  const trust = await readTrust(path);
  const headers = await readCredentials(flags);
  const directory = await directoryMemory(flags.state, trust);
  const proxy = await startProxy({
    url,
    trust,
    headers,
    directory,
    port,
    bundles,
    events: printEvent,
  });
  const simulated = Object.values(trust.platforms).some((platform) => platform?.simulated);
  print(
    `The proxy is listening on ${proxy.url}`,
    `  Open Inference Protocol:  ${proxy.url}/v2`,
    `  OpenAI base URL:          ${proxy.url}/v1`,
    ...(simulated ? ['The trust file accepts SIMULATED enclaves.'] : []),
    'Stop it with Ctrl-C.',
  );
  // Only an early word for the user. A relay may start later, and each request is checked anyway.
  proxy.client.models().then(
    (models) => printEvent('enclaves_appraised', { models: models.join(', '), simulated }),
    (error: unknown) => printEvent('appraisal_failed', errorFields(error)),
  );
  await stopped;
  await proxy.close();
  return 0;
}
