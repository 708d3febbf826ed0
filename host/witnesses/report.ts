// What the operator sees of the witnesses. A label holds a name from the operator's own policy.
import { Counter, Gauge, type Registry } from 'prom-client';
import type { EventSink } from '../../protocol/events.js';
import type { Clock } from '../../protocol/time.js';
import type { CollectorOptions } from './collector.js';
import type { Outcome, Witness } from './witness.js';

export interface ReportOptions {
  registry: Registry;
  clock: Clock;
  events: EventSink;
}

/** An event marks a change, and not each round. */
export function reportWitnesses(
  witnesses: readonly Witness[],
  { registry, clock, events }: ReportOptions,
): CollectorOptions['onResult'] {
  const named = (name: string, help: string, ...labels: string[]) => ({
    name: `airlock_witness_${name}`,
    help,
    labelNames: ['witness', ...labels],
    registers: witnesses.length > 0 ? [registry] : [],
  });
  const asked = new Counter(named('requests_total', 'Checkpoints sent to a witness', 'outcome'));
  const up = new Gauge(named('up', 'Whether the witness cosigned when last asked'));
  const alarm = new Gauge(named('alarm', 'Whether the witness has seen a fork or a rollback'));
  const entries = new Gauge(named('entries', 'The size that the witness last cosigned'));
  const time = new Gauge(named('last_success_seconds', 'When the witness last cosigned'));
  for (const { name } of witnesses)
    for (const gauge of [up, alarm, entries, time]) gauge.set({ witness: name }, 0);

  const reported = new Map<Witness, Outcome>();
  return (witness, result, size) => {
    const { outcome } = result;
    const labels = { witness: witness.name };
    asked.inc({ ...labels, outcome });
    up.set(labels, Number(!witness.failing));
    alarm.set(labels, Number(witness.alarm !== undefined));
    if (outcome === 'cosigned') {
      entries.set(labels, Number(size));
      time.set(labels, clock() / 1000);
    }

    if (outcome === reported.get(witness) || (outcome === 'overtaken' && !witness.failing)) return;
    reported.set(witness, outcome);
    if (outcome === 'cosigned') return events('witness_cosigning', labels);
    const event = outcome === witness.alarm ? 'witness_alarm' : 'witness_failed';
    return events(event, { ...labels, outcome, message: result.message });
  };
}
