import { startProxy } from '../../client/proxy/server.js';
import { errorFields } from '../../protocol/events.js';
import { type CredentialFlags, readCredentials } from '../io/credentials.js';
import { directoryMemory } from '../io/directory-state.js';
import { readTrust } from '../io/input.js';
import { print, printEvent } from '../io/output.js';
import { stopSignal } from '../stop-signal.js';

interface Flags extends CredentialFlags {
  trust: string;
  port: number;
  bundles?: string;
  state?: string;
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
