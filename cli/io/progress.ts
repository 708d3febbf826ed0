// One line on standard error that shows how far long work has come.

const QUIET_MS = 500;
const TERMINAL_INTERVAL_MS = 100;
const LOG_INTERVAL_MS = 10_000;
const BAR_WIDTH = 20;
const CLEAR_LINE = '\r\u001b[K';

export interface Progress {
  /** Cheap enough to call for every item. */
  update(done: number | bigint, total?: number | bigint): void;
  /** Removes the line. Call it before printing anything else. */
  end(): void;
}

export interface ProgressOptions {
  stream?: { isTTY?: boolean; write(text: string): unknown };
  clock?: () => number;
  /** Whether the work is a number of bytes. A terminal then gets a bar. */
  bytes?: boolean;
}

/** Short work shows nothing. A terminal gets one line that is redrawn, a log a line now and then. */
export function startProgress(label: string, options: ProgressOptions = {}): Progress {
  const { stream = process.stderr, clock = Date.now } = options;
  const redraw = stream.isTTY === true && process.env.TERM !== 'dumb';
  let due = clock() + (redraw ? QUIET_MS : LOG_INTERVAL_MS);
  let shown = false;
  return {
    update(done, total) {
      const now = clock();
      if (now < due) return;
      due = now + (redraw ? TERMINAL_INTERVAL_MS : LOG_INTERVAL_MS);
      const line = `${label}: ${options.bytes ? describeBytes(Number(done), Number(total), redraw) : describe(done, total)}`;
      stream.write(redraw ? CLEAR_LINE + line : `${line}\n`);
      shown = redraw;
    },
    end() {
      if (shown) stream.write(CLEAR_LINE);
      shown = false;
      due = Infinity;
    },
  };
}

function describe(done: number | bigint, total: number | bigint | undefined): string {
  const count = done.toLocaleString('en-US');
  if (!total) return count;
  const percent = Math.floor((100 * Number(done)) / Number(total));
  return `${count} of ${total.toLocaleString('en-US')} (${percent}%)`;
}

function describeBytes(done: number, total: number, bar: boolean): string {
  const filled = '#'.repeat(Math.floor((BAR_WIDTH * done) / total)).padEnd(BAR_WIDTH, '.');
  return `${bar ? `[${filled}] ` : ''}${(done / 1e6).toFixed(1)} of ${(total / 1e6).toFixed(1)} MB`;
}
