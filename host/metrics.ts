// Prometheus metrics. No label holds text that a caller chose.
import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client';
import { leafCount } from '../protocol/mmr/indices.js';
import type { RouterOptions } from './http/router.js';
import type { Seats } from './http/server.js';
import type { CommitObserver } from './log/appender.js';
import type { StoreReader } from './store/store.js';
import type { Fleet } from './upstream/fleet.js';

const SECONDS = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10];

export interface Metrics {
  readonly registry: Registry;
  onRequest: RouterOptions['observe'];
  onCommit: CommitObserver;
  /** Adds the gauges that are read from these when they are scraped. */
  watch(store: StoreReader, fleet: Fleet, seats: Seats): void;
}

export function createMetrics(): Metrics {
  const registry = new Registry();
  collectDefaultMetrics({ register: registry, eventLoopMonitoringPrecision: 100 });
  const named = (
    name: string,
    help: string,
  ): { name: string; help: string; registers: Registry[] } => ({
    name: `airlock_${name}`,
    help,
    registers: [registry],
  });
  const gauge = (name: string, help: string, read: () => number | Promise<number>): Gauge =>
    new Gauge({
      ...named(name, help),
      async collect() {
        this.set(await read());
      },
    });

  const requests = new Histogram({
    ...named('http_request_seconds', 'Time to answer an HTTP request'),
    labelNames: ['area', 'status'],
    buckets: SECONDS,
  });
  const commits = new Histogram({
    ...named('log_commit_seconds', 'Time to make one group of entries durable'),
    buckets: SECONDS,
  });
  const appended = new Counter(named('log_appended_total', 'Entries that this relay has logged'));
  const failures = new Counter(named('log_commit_failures_total', 'Commits that failed'));

  return {
    registry,
    onRequest: (area, status, seconds) => requests.observe({ area, status }, seconds),
    onCommit(outcome, seconds) {
      if (typeof outcome !== 'number') return failures.inc();
      commits.observe(seconds);
      return appended.inc(outcome);
    },
    watch(store, fleet, seats) {
      const sum = (of: 'load' | 'stalled'): number =>
        fleet.connected().reduce((total, { session }) => total + Number(session[of]), 0);
      // The other metrics matter most when the store is down.
      const entries = (): Promise<number> =>
        store.size().then(
          (size) => Number(leafCount(size)),
          () => Number.NaN,
        );
      gauge('log_entries', 'Entries in the log', entries);
      gauge('enclaves_admitted', 'Enclaves that are connected', () => fleet.connected().length);
      gauge('enclaves_stalled', 'Enclaves still at a call that timed out', () => sum('stalled'));
      gauge('queue_depth', 'Calls that wait for an enclave or for the log', () => sum('load'));
      gauge('http_connections', 'HTTP connections', () => seats.taken);
    },
  };
}
