import type { ModelHashScheme } from '../../protocol/air/claims.js';
import type { PlatformName } from '../../protocol/attestation.js';
import { ServiceError } from '../../protocol/errors.js';
import { inferPath } from '../../protocol/http.js';
import { print, printEvent } from '../io/output.js';
import { startStack } from '../stack.js';
import { stopSignal } from '../stop-signal.js';

interface Flags {
  platform: PlatformName;
  model: string;
  hashScheme?: ModelHashScheme;
  port: number;
  data: string;
  policy?: string;
}

export async function run(flags: Flags): Promise<number> {
  const stopped = stopSignal();
  const { relay, modelId, enclaveExit, close } = await startStack({ ...flags, events: printEvent });
  print(
    `Airlock is running on SIMULATED hardware at ${relay.url}`,
    `  Explorer:    ${relay.url}/explorer`,
    `  Model:       POST ${inferPath(modelId)}`,
    `  Trust file:  ${relay.trustPath}`,
    'Stop it with Ctrl-C.',
  );
  const died = await Promise.race([stopped.then(() => false), enclaveExit.then(() => true)]);
  await close();
  if (died) throw new ServiceError('ENCLAVE_UNAVAILABLE', "the enclave's process ended");
  return 0;
}
