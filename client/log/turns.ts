/** Runs `task` once at a time. Each caller gets a run that began after its call, and they share it. */
export function sharedTurns<T>(task: () => Promise<T>): () => Promise<T> {
  let running: Promise<unknown> = Promise.resolve();
  let next: Promise<T> | undefined;
  return () => {
    next ??= running.then(() => {
      next = undefined;
      return task();
    });
    running = next.catch(() => {});
    return next;
  };
}
