import { type EventSink, errorFields } from '../../protocol/events.js';

const MAX_PAUSE_MS = 5000;

export interface Chores {
  /** Resolves after a whole round that began after this call. A failure is reported, not thrown. */
  run(): Promise<void>;
  stop(): Promise<void>;
}

/** Does `round` now, twice within each `interval`, and on demand; never two at once. */
export function startChores(
  round: () => Promise<unknown>,
  interval: number,
  events: EventSink,
): Chores {
  let current = Promise.resolve();
  let queued = false;
  let stopped = false;
  let lastFault: string | undefined;

  async function attempt(): Promise<void> {
    queued = false;
    if (stopped) return;
    try {
      await round();
      lastFault = undefined;
    } catch (error) {
      const fields = errorFields(error);
      if (fields.message !== lastFault) events('directory_failed', fields);
      lastFault = String(fields.message);
    }
  }

  function run(): Promise<void> {
    if (!queued) current = current.then(attempt);
    queued = true;
    return current;
  }

  const timer = setInterval(run, Math.min(interval / 2, MAX_PAUSE_MS)).unref();
  void run();
  return {
    run,
    stop() {
      stopped = true;
      clearInterval(timer);
      return current;
    },
  };
}
