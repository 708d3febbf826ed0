import { type Comparison, compare, comparison, median, quantile, type Row } from '../compare.js';
import { type Server, serveRound } from './servers.js';

export const PLAIN = 'a plain server';

export interface Rounds extends Pick<Row, 'name' | 'target'> {
  callers: number;
  /** Requests in each round. */
  count: number;
}

/** With one caller the median latency is compared, and with more the throughput. Then the p99. */
export async function* serveRounds(
  servers: { ours: Server; theirs: Server },
  { name, target, callers, count }: Rounds,
): AsyncGenerator<Comparison> {
  const p99 = { ours: [] as number[], theirs: [] as number[] };
  const side = (which: keyof typeof servers) => async (): Promise<number> => {
    const { rate, ms } = await serveRound(servers[which], callers, count);
    p99[which].push(quantile(ms, 0.99));
    return callers === 1 ? median(ms) : rate;
  };
  const unit = callers === 1 ? 'ms' : '/s';
  const warmUp = 2;
  yield compare(
    { name, baseline: PLAIN, unit, target },
    { ours: side('ours'), theirs: side('theirs') },
    { warmUp },
  );
  yield comparison(
    { name: '… its p99', baseline: PLAIN, unit: 'ms' },
    p99.ours.slice(warmUp),
    p99.theirs.slice(warmUp),
  );
}
