// Linux only, since it reads /proc.
import { readFileSync } from 'node:fs';
import type { Daemon } from '../../daemon.js';
import { comparison, type Result } from '../compare.js';

/** Resident, apart from mapped files. */
function megabytes({ pid }: Daemon): number {
  return Number(/RssAnon:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) / 1024;
}

/** Each daemon's peak in the first half of `work`, and in the second. */
export async function peaks(
  daemons: readonly Daemon[],
  work: () => Promise<unknown>,
): Promise<[number, number][]> {
  const samples = [daemons.map(megabytes)];
  const timer = setInterval(() => samples.push(daemons.map(megabytes)), 200);
  await work().finally(() => clearInterval(timer));
  samples.push(daemons.map(megabytes));
  const late = samples.splice(samples.length / 2);
  const peak = (part: number[][], at: number): number =>
    Math.max(...part.map((sample) => sample[at] ?? 0));
  return daemons.map((_, at) => [peak(samples, at), peak(late, at)]);
}

export function flat(name: string, [first = 0, second = 0]: number[] = []): Result {
  return comparison({ name, baseline: 'in the first half', unit: 'MB' }, [second], [first]);
}
