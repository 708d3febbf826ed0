import { join } from 'node:path';
import { nitroPlatform } from '../enclave/platform/nitro.js';
import type { Platform } from '../enclave/platform/platform.js';
import { readIfPresent, replaceFile } from '../host/files.js';
import { toHex } from '../protocol/bytes.js';
import { sha256 } from '../protocol/crypto/index.js';
import type { Clock } from '../protocol/time.js';
import { parseTrust, serializeTrust, type Trust } from '../verifier/trust.js';
import { measureProcess } from './measure.js';
import { type NsmOptions, simulatedNsm } from './nitro.js';
import { loadRoot } from './root.js';

/** Where a simulator with its state in `folder` keeps the trust file that accepts it. */
export function simulatorTrustPath(folder: string): string {
  return join(folder, 'trust.json');
}

/**
 * Opens the simulated hardware in `folder`, and adds this code and model to its trust file.
 * Earlier ones stay, so that the proofs of earlier runs still verify.
 */
export async function openSimulator(
  folder: string,
  modelHash: Uint8Array,
  clock: Clock,
): Promise<Platform> {
  const hardware = {
    root: await loadRoot(join(folder, 'root.pem'), clock()),
    pcrs: measureProcess(),
    clock,
  };
  const path = simulatorTrustPath(folder);
  const earlier = await readIfPresent(path);
  await replaceFile(
    path,
    serializeTrust(trustIn(hardware, modelHash, earlier && parseTrust(earlier))),
  );
  return nitroPlatform(simulatedNsm(hardware));
}

/** Trust that accepts this simulator running this model, and all that `earlier` accepts. */
export function trustIn({ root, pcrs }: NsmOptions, modelHash: Uint8Array, earlier?: Trust): Trust {
  const nitro = earlier?.platforms.nitro;
  const measurements = Object.fromEntries(
    [...pcrs].map(([index, value]) => [`pcr${index}`, toHex(value)]),
  );
  return {
    logKeys: [],
    actaKeys: [],
    ...earlier,
    platforms: {
      nitro: {
        roots: including(nitro?.roots, toHex(sha256(root.certificate)), String),
        simulated: true,
        allowDebug: nitro?.allowDebug ?? false,
        measurements: including(nitro?.measurements, measurements, JSON.stringify),
      },
    },
    models: including(earlier?.models, modelHash, toHex),
  };
}

function including<T>(
  list: readonly T[] | undefined,
  item: T,
  key: (item: T) => string,
): readonly T[] {
  return list?.some((other) => key(other) === key(item)) ? list : [...(list ?? []), item];
}
