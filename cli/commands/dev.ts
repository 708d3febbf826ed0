import type { Command } from 'commander';
import { choiceFlags } from '../../enclave/model/choices.js';
import type { PlatformName } from '../../protocol/attestation.js';
import { ServiceError } from '../../protocol/errors.js';
import { CHAT_PATH } from '../../protocol/http.js';
import { type ModelFlags, withModelPath } from '../io/model.js';
import { print, printEvent } from '../io/output.js';
import {
  examples,
  hashSchemeOption,
  modelOption,
  policyOption,
  portOption,
  simulatedPlatformOption,
} from '../options/common.js';
import { corsOption } from '../options/cors.js';
import { type CosigningFlags, readCosigning, withCosigningFlags } from '../options/cosigning.js';
import {
  cacheMemoryOption,
  quantizeOption,
  runMemoryOption,
  runSecondsOption,
  streamSecondsOption,
  withChoices,
  workersOption,
} from '../options/model.js';
import { trustedProxyOption } from '../options/trusted-proxy.js';
import { startStack } from '../stack.js';
import { stopSignal } from '../stop-signal.js';

interface Flags extends ModelFlags, CosigningFlags {
  platform: PlatformName;
  model: string;
  port: number;
  data: string;
  policy?: string;
  cors?: string[];
  trustedProxy?: string[];
  workers?: number;
  runSeconds?: number;
  streamSeconds?: number;
  runMemoryMib?: number;
  cacheMemoryMib?: number;
}

export function declare(command: Command): void {
  withCosigningFlags(withChoices(command))
    .addOption(modelOption())
    .addOption(quantizeOption())
    .addOption(hashSchemeOption())
    .addOption(simulatedPlatformOption())
    .addOption(portOption())
    .addOption(policyOption())
    .addOption(corsOption())
    .addOption(trustedProxyOption())
    .addOption(workersOption())
    .addOption(runSecondsOption())
    .addOption(streamSecondsOption())
    .addOption(runMemoryOption())
    .addOption(cacheMemoryOption())
    .option('--data <dir>', 'where to keep the log, the keys and trust.json', 'airlock-data')
    .addHelpText(
      'after',
      examples(
        'airlock dev',
        'airlock dev --model my-model.onnx --port 8080',
        'airlock dev --model hf:sentence-transformers/all-MiniLM-L6-v2',
      ),
    );
}

export async function run(flags: Flags): Promise<number> {
  const cosigning = await readCosigning(flags);
  // Until the model is here, a signal ends the process as usual.
  const { stopped, relay, modelId, route, enclaveExit, close } = await withModelPath(
    flags.model,
    flags,
    async (model) => ({
      stopped: stopSignal(),
      ...(await startStack({
        ...flags,
        model,
        cosigning,
        enclaveFlags: enclaveFlags(flags),
        events: printEvent,
      })),
    }),
  );
  print(
    `Airlock is running on SIMULATED hardware at ${relay.url}`,
    `  Explorer:    ${relay.url}/explorer`,
    ...(route === CHAT_PATH ? [`  Chat page:   ${relay.url}/explorer/chat`] : []),
    `  Model:       ${modelId}, at POST ${route}`,
    `  Trust file:  ${relay.trustPath}`,
    'Stop it with Ctrl-C.',
  );
  const died = await Promise.race([stopped.then(() => false), enclaveExit.then(() => true)]);
  await close();
  if (died) throw new ServiceError('ENCLAVE_UNAVAILABLE', "the enclave's process ended");
  return 0;
}

function enclaveFlags(flags: Flags): string[] {
  const passed = Object.entries({
    'hash-scheme': flags.hashScheme,
    workers: flags.workers,
    'run-seconds': flags.runSeconds,
    'stream-seconds': flags.streamSeconds,
    'run-memory-mib': flags.runMemoryMib,
    'cache-memory-mib': flags.cacheMemoryMib,
  }).filter(([, value]) => value !== undefined);
  return [...choiceFlags(flags), ...passed.map(([name, value]) => `--${name}=${value}`)];
}
