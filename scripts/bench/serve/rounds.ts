// Many sides in short turns. A disturbance outlasts a turn, so it falls on all of them alike.
import { randomInt } from 'node:crypto';
import {
  type Comparison,
  comparison,
  median,
  quantile,
  type Row,
  type Target,
} from '../compare.js';
import { type Served, type Server, serveRound } from './servers.js';

export const PLAIN = 'a plain server';
export const FLOOR = 'the floor';
const ROUNDS = 9;

export interface Turns {
  /** For each side. */
  turns: number;
  /** Further turns, which come first and do not count. */
  warmUp: number;
}

/** Gives what each side's turns gave. */
export async function takeTurns<Side, Turn>(
  sides: readonly Side[],
  { turns, warmUp }: Turns,
  take: (side: Side) => Promise<Turn>,
): Promise<Turn[][]> {
  const all = sides.map((side) => ({ side, taken: [] as Turn[] }));
  for (let turn = -Math.floor(warmUp); turn < turns; turn++) {
    // At random, so that no side always follows the same one.
    const order: typeof all = [];
    for (const one of all) order.splice(randomInt(order.length + 1), 0, one);
    for (const { side, taken } of order) {
      const result = await take(side);
      if (turn >= 0) taken.push(result);
    }
  }
  return all.map(({ taken }) => taken);
}

/** The figure is that of all turns together. For the spread, they are cut into rounds. */
export function pooled<Turn>(
  row: Row,
  ours: readonly Turn[],
  theirs: readonly Turn[],
  figure: (turns: readonly Turn[]) => number,
): Comparison {
  const each = Math.ceil(ours.length / ROUNDS);
  const rounds = (turns: readonly Turn[]): number[] =>
    Array.from({ length: Math.ceil(turns.length / each) }, (_, round) =>
      figure(turns.slice(round * each, (round + 1) * each)),
    );
  return comparison(row, rounds(ours), rounds(theirs), {
    ours: figure(ours),
    theirs: figure(theirs),
  });
}

/** One way of calling Airlock, and the floor when it is called in that way. */
export interface Path {
  name: string;
  ours: Server;
  floor: Server;
  targets?: { plain?: Target; floor?: Target };
}

export interface Load extends Turns {
  callers: number;
  /** Requests in each turn. */
  count: number;
}

/** With one caller the median latency is compared, and with more the throughput. Then the p99. */
export async function serveRows(
  title: string,
  load: Load,
  plain: Server,
  paths: readonly Path[],
): Promise<Comparison[]> {
  const { callers, count } = load;
  const lone = callers === 1;
  const sides = [plain, ...paths.flatMap(({ ours, floor }) => [ours, floor])];
  const served = await takeTurns(sides, load, (side) => serveRound(side, callers, count));
  const of = (side: Server): Served[] => served[sides.indexOf(side)] ?? [];
  // A lone caller's first request meets a new connection, and caches that another side has filled.
  const times = (turns: readonly Served[]): number[] =>
    turns.flatMap(({ ms }) => ms.slice(Number(lone)));
  const figure = (turns: readonly Served[]): number =>
    median(lone ? times(turns) : turns.map(({ rate }) => rate));
  const p99 = (turns: readonly Served[]): number => quantile(times(turns), 0.99);
  const unit = lone ? 'ms' : '/s';
  return paths.flatMap(({ name, ours, floor, targets }) => [
    pooled(
      { name: `${title}, ${name}`, baseline: PLAIN, unit, target: targets?.plain },
      of(ours),
      of(plain),
      figure,
    ),
    pooled(
      { name: '… the same', baseline: FLOOR, unit, target: targets?.floor },
      of(ours),
      of(floor),
      figure,
    ),
    pooled({ name: '… its p99', baseline: PLAIN, unit: 'ms' }, of(ours), of(plain), p99),
  ]);
}
