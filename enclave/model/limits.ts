// The limits on a request's time and memory.
import type { ModelContents } from './contents.js';

/** Below the relay's own timeout, so that the caller hears the enclave's reason. */
export const DEFAULT_RUN_SECONDS = 50;
export const RUN_SECONDS = { min: 1, max: 3600 } as const;
export const RUN_MEMORY_MIB = { min: 16, max: 1 << 20 } as const;

export const CACHE_MEMORY_MIB = { min: 4, max: 1 << 20 } as const;

export function sizeOf({ files }: ModelContents): number {
  return [...files.values()].reduce((sum, { length }) => sum + length, 0);
}

/** Larger models have larger results between their layers, and more workers have more at once. */
export function defaultRunMemoryMib(contents: ModelContents, workers: number): number {
  return Math.max(256, 64 * workers, Math.ceil((2 * sizeOf(contents)) / 2 ** 20));
}

/** Room for eight sequences that fill the context, which is `fullBytes` for one, within bounds. */
export function defaultCacheMemoryMib(fullBytes: number): number {
  return Math.min(2048, Math.max(256, Math.ceil((8 * fullBytes) / 2 ** 20)));
}
