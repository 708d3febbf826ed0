import { setTimeout as sleep } from 'node:timers/promises';

const POLL_MS = 10;

/** For shutdown: waits until `done` holds, and tells whether that happened in time. */
export async function waitUntil(done: () => boolean, timeoutMs: number): Promise<boolean> {
  const deadline = performance.now() + timeoutMs;
  while (!done() && performance.now() < deadline) await sleep(POLL_MS);
  return done();
}
