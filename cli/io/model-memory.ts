// How much memory an enclave needs for a model, from what this process took to load it.
import type { LoadedModel } from '../../enclave/model/load.js';
import { SPARE_WORKERS } from '../../enclave/model/workers/pool.js';

const MIB = 2 ** 20;
/** A worker thread at rest, with its own copy of a small tokenizer. */
const THREAD_MIB = 32;
/** The requests in hand, and what the largest becomes when it is parsed. */
const REQUESTS_MIB = 384;
/** Nitro keeps the image's files in the enclave's memory, and its kernel too. */
const NITRO_MIB = 256;

export interface Memory {
  allocateMib: number;
  nitroMib: number;
  runMib: number;
  /** Only for a decoder. */
  cacheMib?: number;
}

export function memoryToAllocate(
  { plan, cacheBytes }: LoadedModel,
  workers: number,
  filesBytes: number,
): Memory {
  const runMib = plan.session.runBytes / MIB;
  const loading = process.resourceUsage().maxRSS / 1024;
  const serving =
    process.memoryUsage.rss() / MIB +
    runMib +
    cacheBytes / MIB +
    THREAD_MIB * (workers + SPARE_WORKERS) +
    REQUESTS_MIB;
  const roundUp = (mib: number): number => Math.ceil(mib / 128) * 128;
  const needed = Math.max(loading, serving);
  return {
    allocateMib: roundUp(needed),
    nitroMib: roundUp(needed + filesBytes / MIB + NITRO_MIB),
    runMib,
    ...(cacheBytes > 0 && { cacheMib: cacheBytes / MIB }),
  };
}
