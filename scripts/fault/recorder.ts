// Builds recorder.c, gives it its orders, and collects its trace.
import { execFileSync } from 'node:child_process';
import { closeSync, openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../daemon.js';
import { type Call, readTrace } from './trace.js';

/** The fields of `orders` in recorder.c. */
const ORDERS = ['spared', 'dieInFlush', 'dieAfterChange', 'failFlush', 'room', 'died'] as const;

/** A file system that copies on write needs room even to overwrite. */
export const ROOM = { plenty: 0, noGrowth: 1, noWrites: 2 } as const;

export type Orders = Partial<Record<(typeof ORDERS)[number], number>>;

export interface Recorder {
  /** A process with these variables is recorded. One may run at a time. */
  readonly env: NodeJS.ProcessEnv;
  order(orders: Orders): void;
  read(name: keyof Orders): number;
  /** What the process did, once it has ended. Its orders end with it. */
  collect(): Iterable<Call>;
}

/** Records changes to `watched`, an absolute path with no links. Its own files go in `folder`. */
export function buildRecorder(folder: string, watched: string): Recorder {
  const library = join(folder, 'recorder.so');
  const trace = join(folder, 'trace');
  const orders = join(folder, 'orders');
  const source = join(ROOT, 'scripts/fault/recorder.c');
  execFileSync('gcc', ['-shared', '-fPIC', '-Wall', '-o', library, source]);
  const reset = (): void => {
    writeFileSync(trace, '');
    writeFileSync(orders, new Int32Array(ORDERS.length));
  };
  reset();
  return {
    env: {
      LD_PRELOAD: library,
      RECORDER_FOLDER: watched,
      RECORDER_TRACE: trace,
      RECORDER_ORDERS: orders,
      // What goes through a ring passes no function of the C library.
      UV_USE_IO_URING: '0',
    },
    order(given) {
      const file = openSync(orders, 'r+');
      for (const [slot, name] of ORDERS.entries()) {
        const value = given[name];
        if (value !== undefined) writeSync(file, Int32Array.of(value), 0, 4, 4 * slot);
      }
      closeSync(file);
    },
    read: (name) => readFileSync(orders).readInt32LE(4 * ORDERS.indexOf(name)),
    collect() {
      const calls = readTrace(readFileSync(trace));
      reset();
      return calls;
    },
  };
}
