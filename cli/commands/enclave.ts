import { availableParallelism } from 'node:os';
import { type Command, Option } from 'commander';
import { type RunningEnclave, startEnclave } from '../../enclave/daemon.js';
import type { Choices } from '../../enclave/model/choices.js';
import { readModel } from '../../enclave/model/files.js';
import { HARDWARE_PLATFORMS, openPlatform } from '../../enclave/platform/open.js';
import { type Address, formatAddress, parseAddress } from '../../link/address.js';
import { FRAME_OVERHEAD_BYTES, MAX_FRAME_BYTES } from '../../link/frames.js';
import type { ModelHashScheme } from '../../protocol/air/claims.js';
import { PLATFORMS } from '../../protocol/attestation.js';
import { toHex } from '../../protocol/bytes.js';
import { randomBytes } from '../../protocol/crypto/index.js';
import { InputError } from '../../protocol/errors.js';
import { type EventSink, errorFields } from '../../protocol/events.js';
import { MAX_JSON_DEPTH } from '../../protocol/json.js';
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

  const { enclave, pcs } = started;
  const { model_id: model, model_hash } = enclave.identity;
  const address = formatAddress(enclave.address);
  const simulated = enclave.identity.security_mode === 'evaluation';
  events('enclave_listening', {
    address,
    model,
    task: enclave.task,
    modelHash: toHex(model_hash),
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

async function start(flags: Flags): Promise<{ enclave: RunningEnclave; pcs: string | undefined }> {
  if (flags.model.startsWith('hf:'))
    throw new InputError(
      'USAGE',
      `an enclave never downloads; run airlock model pull ${flags.model} --out DIR, and give it DIR`,
    );
  const model = await readModel(flags.model, flags.hashScheme, flags);
  const simulated = PLATFORMS.find((name) => flags.platform === `simulated-${name}`);
  const { platform, pcs } = simulated
    ? await openSimulator({
        platform: simulated,
        folder: flags.simulatorData,
        pcsPort: flags.simulatorPcsPort,
        modelHash: model.hash,
        clock: Date.now,
      })
    : { platform: await openPlatform(flags.platform), pcs: undefined };
  const enclave = await startEnclave({
    ...flags,
    model,
    platform,
    plaintext: flags.plaintext ?? platform.securityMode === 'evaluation',
    workers: flags.workers ?? availableParallelism(),
    clock: Date.now,
    random: randomBytes,
    events,
  });
  return { enclave, pcs: pcs?.url };
}
