/**
 * Resolves on SIGINT or SIGTERM, or when a parent that forked this process goes away. A second
 * signal of the same kind ends the process at once.
 */
export function stopSignal(): Promise<void> {
  return new Promise((resolve) => {
    for (const event of ['SIGINT', 'SIGTERM', 'disconnect']) process.once(event, () => resolve());
    // The channel to the parent must not keep a finished process alive.
    process.channel?.unref();
  });
}
