// A text model reads all its weights for a few tokens, and with small pages much of that time goes to
// finding them. The runtime does not say where they are, so this looks at all of the process's memory.
import { readFileSync } from 'node:fs';
import koffi from 'koffi';

/** A smaller model gains nothing. */
export const HUGE_PAGES_FROM_BYTES = 32 << 20;

const HUGE_BYTES = 2 << 20;
const MADV_COLLAPSE = 25;
const ANONYMOUS = /^([\da-f]+)-([\da-f]+) rw-p 0+ 00:00 0 *(?:\[heap\])?$/gm;

let libc: ReturnType<typeof koffi.load> | undefined;

/**
 * Asks Linux to move memory that is in use into huge pages. That changes neither what it holds nor
 * how much there is. Before Linux 6.1, and on other systems, nothing happens.
 */
export function useHugePages(): void {
  let maps: string;
  try {
    maps = readFileSync('/proc/self/maps', 'utf8');
    libc ??= koffi.load('libc.so.6');
  } catch {
    return;
  }
  const mincore = libc.func('int mincore(uintptr_t, size_t, uint8_t *)');
  const madvise = libc.func('int madvise(uintptr_t, size_t, int)');
  const resident = new Uint8Array(HUGE_BYTES / 4096);
  for (const [, from, to] of maps.matchAll(ANONYMOUS)) {
    const first = Math.ceil(Number(`0x${from}`) / HUGE_BYTES) * HUGE_BYTES;
    for (let at = first; at + HUGE_BYTES <= Number(`0x${to}`); at += HUGE_BYTES)
      if (mincore(at, HUGE_BYTES, resident) === 0 && resident.every((page) => page & 1))
        madvise(at, HUGE_BYTES, MADV_COLLAPSE);
  }
}
