type Reload = () => Promise<void>;

/**
 * From this call on, SIGHUP does not end the process. It runs the reload that is given to the
 * returned function, and one that came before then runs it once.
 */
export function reloadSignal(): (reload: Reload) => void {
  let missed = false;
  let handle = (): void => {
    missed = true;
  };
  process.on('SIGHUP', () => handle());
  return (reload) => {
    // A reload that fails has already said why, as an event.
    handle = () => void reload().catch(() => {});
    if (missed) handle();
  };
}
