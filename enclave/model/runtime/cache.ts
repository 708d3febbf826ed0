// The memory of one sequence's keys and values. JavaScript holds only its addresses.
import koffi from 'koffi';
import type { Pointer } from './api.js';

/** koffi allocates under 2 GiB at a time. */
const BLOCK_BYTES = 1 << 30;

export interface CacheMemory {
  buffers: Pointer[];
  /** No run may be using them. */
  free(): void;
}

/**
 * Buffers of these sizes. They come zeroed from `calloc` and are never used for a second sequence, so
 * no graph can read what another caller sent. They share few blocks, since the system hands out a
 * large one untouched, which takes no time.
 */
export function allocateCache(sizes: readonly number[]): CacheMemory {
  const blocks: Pointer[] = [];
  const buffers: Pointer[] = [];
  const free = (): void => {
    for (const block of blocks.splice(0)) koffi.free(block);
  };
  try {
    while (buffers.length < sizes.length) {
      const offsets: number[] = [];
      let total = 0;
      for (const size of sizes.slice(buffers.length)) {
        if (total > 0 && total + size > BLOCK_BYTES) break;
        offsets.push(total);
        total += Math.ceil(size / 64) * 64;
      }
      const block: Pointer = koffi.alloc('uint8_t', total);
      blocks.push(block);
      buffers.push(...offsets.map((offset) => block + BigInt(offset)));
    }
    return { buffers, free };
  } catch (error) {
    free();
    throw error;
  }
}
