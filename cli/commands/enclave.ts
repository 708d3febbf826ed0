import { availableParallelism } from 'node:os';
import { type Command, Option } from 'commander';
import { type AwaitingEnclave, startAwaiting } from '../../enclave/arrival/daemon.js';
import { modelFields, type RunningEnclave, startEnclave } from '../../enclave/daemon.js';
import { type Choices, choiceFlags } from '../../enclave/model/choices.js';
import { type ModelFiles, readModel } from '../../enclave/model/files.js';
import { HARDWARE_PLATFORMS, openPlatform } from '../../enclave/platform/open.js';
import { type Address, formatAddress, parseAddress } from '../../link/address.js';
import { FRAME_OVERHEAD_BYTES, MAX_FRAME_BYTES } from '../../link/frames.js';
import { isSealed } from '../../packager/sealed.js';
import type { ModelHashScheme } from '../../protocol/air/claims.js';
import { PLATFORMS } from '../../protocol/attestation.js';
import { randomBytes } from '../../protocol/crypto/index.js';
import { InputError } from '../../protocol/errors.js';
import { type EventSink, errorFields } from '../../protocol/events.js';
import { MAX_JSON_DEPTH } from '../../protocol/json.js';
import { MODEL_HASH_VARIABLE } from '../../protocol/model-register.js';
import { openSimulator, simulatorTrustPath } from '../../simulator/simulator.js';
import { integerFlag } from '../io/flags.js';
import { print, printEvent } from '../io/output.js';
import { examples, hashSchemeOption, modelOption } from '../options/common.js';
import {
  cacheMemoryOption,
  runMemoryOption,
  runSecondsOption,
  streamSecondsOption,
  withChoices,
  workersOption,
} from '../options/model.js';
import { stopSignal } from '../stop-signal.js';

interface Flags extends Choices {
  platform: string;
  listen: Address;
  simulatorData: string;
  simulatorPcsPort?: number;
  model: string;
  awaitModel?: boolean;
  hashScheme?: ModelHashScheme;
  modelVersion?: string;
  issuer?: string;
  workers?: number;
  runSeconds?: number;
  streamSeconds?: number;
  runMemoryMib?: number;
  cacheMemoryMib?: number;
  maxNesting?: number;
  tallySeconds?: number;
  maxFrameBytes?: number;
  plaintext?: boolean;
}

/** Under `dev` and `demo`, the parent decides what to show. */
const events: EventSink = (event, fields) => {
  if (process.connected) process.send?.([event, fields], () => {});
  else printEvent(event, fields);
};

export function declare(command: Command): void {
  withChoices(command)
    .addOption(
      new Option('--platform <name>', 'the hardware')
        .choices([...HARDWARE_PLATFORMS, ...PLATFORMS.map((name) => `simulated-${name}`)])
        .makeOptionMandatory(),
    )
    .requiredOption(
      '--listen <address>',
      'unix:PATH or tcp://HOST:PORT, for the relay alone',
      parseAddress,
    )
    .option(
      '--simulator-data <dir>',
      'where the simulator keeps its root and trust.json',
      'airlock-data/simulator',
    )
    .option(
      '--simulator-pcs-port <n>',
      'the loopback port on which simulated-tdx serves collateral (default: a free one)',
      integerFlag(0, 65_535),
    )
    .addOption(modelOption('an ONNX file, or a folder with one, such as `model pull` writes'))
    .addOption(
      new Option('--await-model', 'start with no model, and take one from the relay').conflicts(
        'model',
      ),
    )
    .addOption(hashSchemeOption())
    .option(
      '--model-version <text>',
      "the receipts' model_version (default: the start of the model's hash)",
    )
    .option('--issuer <text>', "the receipts' iss (default: a name made from the signing key)")
    .addOption(workersOption())
    .addOption(runSecondsOption())
    .addOption(streamSecondsOption())
    .addOption(runMemoryOption())
    .addOption(cacheMemoryOption())
    .option(
      '--tally-seconds <n>',
      'how often to sign a count of the receipts (default: 60)',
      integerFlag(1, 86_400),
    )
    .option(
      '--max-frame-bytes <n>',
      `limit: the size of one message from the relay (default: ${MAX_FRAME_BYTES})`,
      integerFlag(2 * FRAME_OVERHEAD_BYTES, MAX_FRAME_BYTES),
    )
    .option(
      '--max-nesting <n>',
      `limit: how deep a request's JSON may nest (default: ${MAX_JSON_DEPTH})`,
      integerFlag(4, MAX_JSON_DEPTH),
    )
    .option('--plaintext', 'serve unencrypted requests too (the default on a simulator)')
    .option('--no-plaintext', 'serve encrypted requests only')
    .addHelpText(
      'after',
      examples('airlock enclave --platform simulated-nitro --listen unix:enclave.sock'),
    );
}

export async function run(flags: Flags): Promise<number> {
  const stopped = stopSignal();
  const started = await start(flags).catch((error: unknown) => {
    if (!process.connected) throw error;
    events('start_failed', errorFields(error));
  });
  if (started === undefined) return 2;

  const { enclave, simulated, pcs } = started;
  const address = formatAddress(enclave.address);
  events('enclave_listening', {
    address,
    ...('identity' in enclave && modelFields(enclave)),
    simulated,
    ...(pcs && { pcs }),
  });
  if (!simulated) print(`Enclave listening on ${address}`);
  else
    print(
      `SIMULATED enclave listening on ${address}`,
      `Trust file for the relay: ${simulatorTrustPath(flags.simulatorData)}`,
      ...(pcs ? [`Collateral for the relay: --pcs ${pcs}`] : []),
    );
  await stopped;
  await enclave.close();
  return 0;
}

interface Started {
  enclave: RunningEnclave | AwaitingEnclave;
  simulated: boolean;
  pcs: string | undefined;
}

async function start(flags: Flags): Promise<Started> {
  const model = flags.awaitModel ? undefined : await readOwnModel(flags);
  const [choice = flags.hashScheme && '--hash-scheme'] = choiceFlags(flags);
  if (model === undefined && choice !== undefined)
    throw new InputError(
      'USAGE',
      `${choice} is part of a model's hash; give it to \`model pull\` or \`model seal\``,
    );
  const name = PLATFORMS.find((one) => flags.platform === `simulated-${one}`);
  const launchedFor = process.env[MODEL_HASH_VARIABLE];
  const simulator =
    name &&
    (await openSimulator({
      platform: name,
      folder: flags.simulatorData,
      pcsPort: flags.simulatorPcsPort,
      modelHash: model?.hash,
      env: model || !launchedFor ? undefined : { [MODEL_HASH_VARIABLE]: launchedFor },
      clock: Date.now,
    }));
  const platform = simulator?.platform ?? (await openPlatform(flags.platform));
  const simulated = platform.securityMode === 'evaluation';
  const options = {
    ...flags,
    platform,
    plaintext: flags.plaintext ?? simulated,
    workers: flags.workers ?? availableParallelism(),
    clock: Date.now,
    random: randomBytes,
    events,
  };
  const started = { simulated, pcs: simulator?.pcs?.url };
  if (model) return { ...started, enclave: await startEnclave({ ...options, model }) };
  const enclave = await startAwaiting(options);
  enclave.serving
    .then(async (service) => {
      await simulator?.pin(service.identity.model_hash);
      events('model_loaded', modelFields(service));
    })
    .catch((error: unknown) => events('trust_unwritten', errorFields(error)));
  return { ...started, enclave };
}

function readOwnModel(flags: Flags): Promise<ModelFiles> {
  const { model } = flags;
  if (model.startsWith('hf:'))
    throw new InputError(
      'USAGE',
      `an enclave never downloads; run airlock model pull ${model} --out DIR, and give it DIR`,
    );
  if (isSealed(model))
    throw new InputError(
      'USAGE',
      `${model} is sealed; use --await-model, and give it to the relay`,
    );
  return readModel(model, flags.hashScheme, flags);
}
