// npm run faults -- [--kills N] [--seed TEXT] [--store lmdb|postgres]
import { parseArgs } from 'node:util';
import { startProgress } from '../../cli/io/progress.js';
import { killAll } from '../daemon.js';
import { runFaults } from './run.js';

const { values } = parseArgs({
  options: {
    kills: { type: 'string', default: '200' },
    seed: { type: 'string', default: 'airlock' },
    store: { type: 'string' },
  },
});
const stores = (['lmdb', 'postgres'] as const).filter((name) => (values.store ?? name) === name);
if (stores.length === 0 || !/^[1-9]\d*$/.test(values.kills))
  throw new Error('--kills takes a whole number, and --store takes lmdb or postgres');

// With its daemons gone the run fails, and on its way out stops PostgreSQL and unmounts the disk.
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, killAll);

for (const store of stores) {
  const progress = startProgress(`Faults on ${store}`);
  const plan = { store, kills: Number(values.kills), seed: values.seed, onFault: progress.update };
  const result = await runFaults(plan).finally(progress.end);
  console.log(`${store}: nothing lost, repeated or contradicted`, result);
}
