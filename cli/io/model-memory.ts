// How much memory an enclave needs for a model, from what a simulated one takes to start on it.
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import type { LoadedModel } from '../../enclave/model/load.js';
import { SPARE_WORKERS } from '../../enclave/model/workers/pool.js';
import { InputError } from '../../protocol/errors.js';
import type { Probed, ProbeOrder } from './model-probe.js';

const MIB = 2 ** 20;
/** A worker thread at rest, with its own copy of a small tokenizer. */
const THREAD_MIB = 32;
/** The requests in hand, and what the largest becomes when it is parsed. */
const REQUESTS_MIB = 384;
/** What the collector may not yet have freed of the link's frames, or of decrypted chunks. */
const GARBAGE_MIB = 8;
/** Nitro keeps the image's files in the enclave's memory, and its kernel too. */
const NITRO_MIB = 256;
/** nitro-cli demands four times the size of the EIF, which is about this without a model. */
const [EIF_FACTOR, EIF_MIB] = [4, 192];

export interface Memory {
  /** The most that the enclave's process holds as it starts, by how the model reaches it. */
  peakMib: Record<'baked' | 'delivered' | 'sealed', number>;
  /** What it holds when it is ready. */
  restMib: number;
  /** Enough to start, and to serve with the memory for runs and the cache both full. */
  allocateMib: number;
  /** The same on Nitro, for an image with the model and for one without. */
  nitroMib: number;
  nitroAwaitingMib: number;
  runMib: number;
  /** Only for a decoder. */
  cacheMib?: number;
}

export async function probeMemory(order: ProbeOrder): Promise<Probed | InputError> {
  const args = [fileURLToPath(new URL('model-probe.js', import.meta.url)), JSON.stringify(order)];
  try {
    return JSON.parse((await promisify(execFile)(process.execPath, args)).stdout);
  } catch (cause) {
    const { signal, stderr = '' } = cause as { signal?: string; stderr?: string };
    const reason = signal ? `${signal} ended it` : /^\w*Error\b.*/m.exec(stderr)?.[0];
    const message = `a simulated enclave does not start with this model: ${reason ?? 'it failed'}`;
    return new InputError('MODEL_INVALID', message, { cause });
  }
}

export function memoryToAllocate(
  { plan, cacheBytes }: LoadedModel,
  { empty, peak, rest }: Probed,
  filesBytes: number,
): Memory {
  const [runMib, filesMib] = [plan.session.runBytes / MIB, filesBytes / MIB];
  const garbage = Math.min(filesMib, GARBAGE_MIB);
  const baked = Math.ceil(peak / MIB);
  const delivered = Math.ceil(baked + garbage);
  // The sealed files are kept until all have opened, so that a wrong key loses nothing.
  const sealed = Math.max(delivered, Math.ceil(empty / MIB + 2 * filesMib + garbage));
  const restMib = Math.ceil(rest / MIB);
  const serving = restMib + runMib + cacheBytes / MIB + THREAD_MIB * SPARE_WORKERS + REQUESTS_MIB;
  const needed = Math.max(sealed, serving);
  const roundUp = (mib: number): number => Math.ceil(mib / 128) * 128;
  const onNitro = (inImage: number): number =>
    roundUp(Math.max(needed + inImage + NITRO_MIB, EIF_FACTOR * (EIF_MIB + inImage)));
  return {
    peakMib: { baked, delivered, sealed },
    restMib,
    allocateMib: roundUp(needed),
    nitroMib: onNitro(filesMib),
    nitroAwaitingMib: onNitro(0),
    runMib,
    ...(cacheBytes > 0 && { cacheMib: cacheBytes / MIB }),
  };
}

export function memoryRows(memory: Memory, workers: number): Record<string, string> {
  const { peakMib, restMib, runMib, cacheMib } = memory;
  const cache = cacheMib ? ` and ${cacheMib} MiB of cache` : '';
  return {
    memory: `${peakMib.baked} MiB at its peak as it loads (delivered ${peakMib.delivered}, sealed ${peakMib.sealed}); then ${restMib} MiB, with ${workers} workers`,
    allocate: `${memory.allocateMib} MiB, with ${runMib} MiB for runs${cache}; on Nitro, ${memory.nitroMib} MiB, or ${memory.nitroAwaitingMib} with an image that has no model`,
  };
}
