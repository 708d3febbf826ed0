import { join } from 'node:path';
import type { Platform } from '../enclave/platform/platform.js';
import { readIfPresent, replaceFile } from '../host/files.js';
import type { PlatformName } from '../protocol/attestation.js';
import { toHex } from '../protocol/bytes.js';
import { sha256 } from '../protocol/crypto/index.js';
import { including } from '../protocol/lists.js';
import type { Clock } from '../protocol/time.js';
import { NO_MODEL, parseTrust, serializeTrust, type Trust, withModel } from '../verifier/trust.js';
import { type Hardware, measurementsOf, simulate } from './hardware.js';
import { measureProcess } from './measure.js';
import { loadRoot } from './root.js';
import { pcsHandler, type RunningPcs, servePcs } from './tdx/pcs.js';

/** Where a simulator with its state in `folder` keeps the trust file that accepts it. */
export function simulatorTrustPath(folder: string): string {
  return join(folder, 'trust.json');
}

export interface SimulatorOptions {
  platform: PlatformName;
  folder: string;
  /** Undefined for an enclave that awaits its model. */
  modelHash: Uint8Array | undefined;
  env?: Hardware['env'];
  clock: Clock;
  /** 0 picks one. */
  pcsPort?: number | undefined;
}

export interface Simulator {
  platform: Platform;
  /** TDX only: where a relay finds its collateral. */
  pcs: RunningPcs | undefined;
  /** Adds a model to its trust file. */
  pin(modelHash: Uint8Array): Promise<void>;
}

/**
 * Opens the simulated hardware in `folder`, and adds this code and model to its trust file.
 * Earlier ones stay, so that the proofs of earlier runs still verify.
 */
export async function openSimulator(options: SimulatorOptions): Promise<Simulator> {
  const { platform: name, folder, modelHash, env, clock } = options;
  const rootFile = name === 'nitro' ? 'root.pem' : `${name}-root.pem`;
  const root = await loadRoot(join(folder, rootFile), clock(), name);
  const hardware = { platform: name, root, pcrs: measureProcess(), env, clock };
  const path = simulatorTrustPath(folder);
  async function pin(hash: Uint8Array): Promise<void> {
    const earlier = await readIfPresent(path);
    await replaceFile(
      path,
      serializeTrust(trustIn(hardware, hash, earlier && parseTrust(earlier))),
    );
  }
  await pin(modelHash ?? NO_MODEL);
  const { platform, collateral } = simulate(hardware);
  return {
    platform,
    pin,
    pcs: collateral && (await servePcs(pcsHandler(collateral), options.pcsPort)),
  };
}

/** Trust that accepts this simulator running this model, and all that `earlier` accepts. */
export function trustIn(hardware: Hardware, modelHash: Uint8Array, earlier?: Trust): Trust {
  const { platform = 'nitro', root } = hardware;
  const section = earlier?.platforms[platform];
  return {
    logKeys: [],
    actaKeys: [],
    ...earlier,
    platforms: {
      ...earlier?.platforms,
      [platform]: {
        allowDebug: false,
        ...section,
        roots: including(section?.roots, toHex(sha256(root.certificate)), String),
        simulated: true,
        measurements: including(section?.measurements, measurementsOf(hardware), JSON.stringify),
      },
    },
    models: withModel(earlier?.models ?? [], modelHash),
  };
}
