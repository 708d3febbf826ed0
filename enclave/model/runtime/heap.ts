// The runtime frees each weight once it has repacked it. glibc would keep much of that memory, since
// it learns to serve blocks of up to 32 MiB from its heap, which it can shrink only at the end.
import koffi from 'koffi';

const [M_TRIM_THRESHOLD, M_MMAP_THRESHOLD] = [-1, -3];
/** Where glibc's threshold starts, and the most that it would learn. See mallopt(3). */
const [FIRST_BYTES, MOST_BYTES] = [128 << 10, 32 << 20];

let glibc: ReturnType<typeof koffi.load> | undefined;

/** Has the system take back at once what `load` frees. Without glibc it only calls `load`. */
export function withTightHeap<T>(load: () => T): T {
  let mallopt: (setting: number, value: number) => unknown;
  let trim: (keep: number) => unknown;
  try {
    glibc ??= koffi.load('libc.so.6');
    mallopt = glibc.func('int mallopt(int, int)');
    trim = glibc.func('int malloc_trim(size_t)');
  } catch {
    return load();
  }
  mallopt(M_MMAP_THRESHOLD, FIRST_BYTES);
  trim(0);
  try {
    return load();
  } finally {
    trim(0);
    // It learns no more once it has been told, and a mapping for each request would be slow.
    mallopt(M_MMAP_THRESHOLD, MOST_BYTES);
    mallopt(M_TRIM_THRESHOLD, 2 * MOST_BYTES);
  }
}
