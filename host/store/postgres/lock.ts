// How a writer begins. Each setting is local to the transaction, since a pooler such as PgBouncer
// shares sessions and refuses settings among the connection's options.

/** A setting that the server is too old to know is passed over. */
function setLocal(settings: Record<string, string>): string {
  const rows = Object.entries(settings).map(([name, value]) => `('${name}', '${value}')`);
  return `SELECT set_config(name, value, true) FROM (VALUES ${rows.join()}) AS _(name, value)
    WHERE current_setting(name, true) IS NOT NULL`;
}

const WAITING = setLocal({
  // pg's query_timeout cancels nothing on the server, so the server must give up first. A row lock
  // can take two waits, and each must outlast a holder that has stalled.
  lock_timeout: '12s',
  idle_in_transaction_session_timeout: '10s',
  // Off, so that it can start anew once the lock is held.
  transaction_timeout: '0',
  // A connection that is cut inside a statement counts as active, and not as idle. Before
  // PostgreSQL 17 only these end it, and only if its peer is dead.
  tcp_keepalives_idle: '4',
  tcp_keepalives_interval: '2',
  tcp_keepalives_count: '3',
  tcp_user_timeout: '10000',
  // Only a warning tells that a commit did not reach the standby.
  client_min_messages: 'warning',
});

/** Begins a transaction and runs `lock`. A writer that then stalls loses it after ten seconds. */
export function beginWith(lock: string): string {
  return `
    BEGIN ISOLATION LEVEL READ COMMITTED;
    ${WAITING};
    SELECT set_config('synchronous_commit', 'on', true)
      WHERE current_setting('synchronous_commit') NOT IN ('on', 'remote_apply');
    ${lock};
    ${setLocal({ transaction_timeout: '10s' })}`;
}
