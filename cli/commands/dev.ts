import type { Command } from 'commander';
import { choiceFlags } from '../../enclave/model/choices.js';
import { isSealed } from '../../packager/sealed.js';
import type { PlatformName } from '../../protocol/attestation.js';
import { InputError, ServiceError } from '../../protocol/errors.js';
import { CHAT_PATH } from '../../protocol/http.js';
import { type ModelFlags, withModelPath } from '../io/model.js';
import { readDelivery } from '../io/model-source.js';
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
import { type Stack, startStack } from '../stack.js';
import { stopSignal } from '../stop-signal.js';

interface Flags extends ModelFlags, CosigningFlags {
  platform: PlatformName;
  model: string;
  kms?: boolean;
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
    .option('--kms', "ask AWS KMS, or a stand-in for it, for a sealed model's key")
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
  const sealed = isSealed(flags.model);
  if (sealed && flags.quantize)
    throw new InputError('USAGE', '--quantize changes the weights; give it to `model seal`');
  const delivery = sealed || flags.kms ? await readDelivery(flags.model, flags.kms) : undefined;
  // Until the model is here, a signal ends the process as usual.
  const start = async (model: string): Promise<Stack & { stopped: Promise<void> }> => ({
    stopped: stopSignal(),
    ...(await startStack({
      ...flags,
      model,
      delivery,
      cosigning,
      enclaveFlags: enclaveFlags(flags),
      events: printEvent,
    })),
  });
  const { stopped, relay, modelId, route, enclaveExit, close } = await (sealed
    ? start(flags.model)
    : withModelPath(flags.model, flags, start));
  const unlock = `airlock model unlock ${relay.url} --trust ${relay.trustPath} --key KEY`;
  print(
    `Airlock is running on SIMULATED hardware at ${relay.url}`,
    `  Explorer:    ${relay.url}/explorer`,
    ...(route === CHAT_PATH ? [`  Chat page:   ${relay.url}/explorer/chat`] : []),
    `  Model:       ${modelId}, ${sealed ? 'sealed' : `at POST ${route}`}`,
    ...(sealed && !flags.kms ? [`  Unlock it:   ${unlock}`] : []),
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
