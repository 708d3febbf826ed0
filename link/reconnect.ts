import { setTimeout as sleep } from 'node:timers/promises';

const FIRST_DELAY_MS = 50;
const LONGEST_DELAY_MS = 5000;
const STABLE_MS = 1000;

/**
 * Runs `session` again each time it ends, until `signal` aborts. The pause doubles while sessions
 * keep ending early, so a peer that fails at once is not hammered.
 */
export async function reconnect(
  session: () => Promise<void>,
  onError: (error: unknown) => void,
  signal: AbortSignal,
): Promise<void> {
  let delay = FIRST_DELAY_MS;
  while (!signal.aborted) {
    const started = performance.now();
    await session().catch((error: unknown) => {
      if (!signal.aborted) onError(error);
    });
    if (performance.now() - started > STABLE_MS) delay = FIRST_DELAY_MS;
    await sleep(delay, undefined, { signal }).catch(() => {});
    delay = Math.min(2 * delay, LONGEST_DELAY_MS);
  }
}
