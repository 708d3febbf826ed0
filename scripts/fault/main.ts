// npm run faults -- [--kills N] [--cuts N] [--seed TEXT] [--store lmdb|postgres] [--ignore-flushes]
//   [--upgrade-from PROGRAM [--requests N]]
import { parseArgs } from 'node:util';
import { killAll } from '../daemon.js';
import { runFaults } from './run.js';

const REPORT_EVERY = 25;

const { values } = parseArgs({
  options: {
    kills: { type: 'string', default: '200' },
    cuts: { type: 'string' },
    seed: { type: 'string', default: 'airlock' },
    store: { type: 'string' },
    'ignore-flushes': { type: 'boolean' },
    'upgrade-from': { type: 'string' },
    requests: { type: 'string', default: '5000' },
  },
});
const stores = (['lmdb', 'postgres'] as const).filter((name) => (values.store ?? name) === name);
if (stores.length === 0) throw new Error('--store takes lmdb or postgres');

function whole(flag: 'kills' | 'cuts' | 'requests'): number {
  const text = values[flag] ?? values.kills;
  if (!/^\d+$/.test(text)) throw new Error(`--${flag} takes a whole number`);
  return Number(text);
}

// With its daemons gone the run fails, and on its way out stops PostgreSQL.
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, killAll);

for (const store of stores) {
  const program = values['upgrade-from'];
  const result = await runFaults({
    store,
    kills: whole('kills'),
    cuts: whole('cuts'),
    seed: values.seed,
    ignoreFlushes: values['ignore-flushes'],
    upgrade: program === undefined ? undefined : { program, requests: whole('requests') },
    onFault(done, total, sofar) {
      if (done % REPORT_EVERY !== 0 && done < total) return;
      const counts = Object.entries(sofar).map(([name, count]) => `${name} ${count}`);
      console.error(
        `${store}: ${done}/${total} in ${Math.round(process.uptime())} s; ${counts.join(', ')}`,
      );
    },
  });
  console.log(`${store}: nothing lost, repeated or contradicted`, result);
}
