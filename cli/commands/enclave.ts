import { availableParallelism } from 'node:os';
import { type RunningEnclave, startEnclave } from '../../enclave/daemon.js';
import type { Choices } from '../../enclave/model/choices.js';
import { readModel } from '../../enclave/model/files.js';
import { openPlatform } from '../../enclave/platform/open.js';
import { type Address, formatAddress } from '../../link/address.js';
import type { ModelHashScheme } from '../../protocol/air/claims.js';
import { PLATFORMS } from '../../protocol/attestation.js';
import { toHex } from '../../protocol/bytes.js';
import { randomBytes } from '../../protocol/crypto/index.js';
import { InputError } from '../../protocol/errors.js';
import { type EventSink, errorFields } from '../../protocol/events.js';
import { openSimulator, simulatorTrustPath } from '../../simulator/simulator.js';
import { print, printEvent } from '../io/output.js';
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
  runMemoryMib?: number;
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
