// Runs Airlock and its baseline in turn, so that both meet the same disturbances.

/** Gives one round's figure. */
export type Side = () => number | Promise<number>;

export type Target = { atMost: number } | { atLeast: number };

export interface Row {
  name: string;
  baseline: string;
  unit: string;
  /** A bound on ours divided by the baseline. */
  target?: Target | undefined;
}

export interface Comparison extends Row {
  ours: number;
  theirs: number;
  ratio: number;
  /** The lowest and the highest ratio of one round. */
  spread: [number, number];
  rounds: number;
  met: boolean | null;
}

/** A figure that has no baseline. */
export interface Figure {
  name: string;
  value: number;
  unit: string;
  /** A bound on the value. */
  target?: Target;
}

export type Result = Comparison | Figure;

export interface Context {
  /** A folder on the disk under test, which is removed afterwards. */
  folder: string;
  /** 1 for the stated method. Less shortens every part, to check that it runs. */
  scale: number;
}

export type Benchmark = (context: Context) => AsyncGenerator<Result>;

export function quantile(values: readonly number[], share: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  return sorted[Math.min(sorted.length - 1, Math.floor(share * sorted.length))] ?? Number.NaN;
}

export const median = (values: readonly number[]): number => quantile(values, 0.5);

export async function compare(
  row: Row,
  sides: { ours: Side; theirs: Side },
  { rounds = 9, warmUp = 1 }: { rounds?: number; warmUp?: number } = {},
): Promise<Comparison> {
  const figures = { ours: [] as number[], theirs: [] as number[] };
  for (let round = -warmUp; round < rounds; round++) {
    const order = ['ours', 'theirs'] as const;
    for (const side of round % 2 === 0 ? order : order.toReversed()) {
      const figure = await sides[side]();
      if (round >= 0) figures[side].push(figure);
    }
  }
  return comparison(row, figures.ours, figures.theirs);
}

/** `ours` and `theirs` have a figure for each round. */
export function comparison(
  row: Row,
  ours: readonly number[],
  theirs: readonly number[],
  overall: { ours: number; theirs: number } = { ours: median(ours), theirs: median(theirs) },
): Comparison {
  const ratios = ours.map((figure, round) => figure / (theirs[round] ?? Number.NaN));
  const ratio = overall.ours / overall.theirs;
  return {
    ...row,
    ...overall,
    ratio,
    spread: [Math.min(...ratios), Math.max(...ratios)],
    rounds: ratios.length,
    met: row.target ? meets(row.target, ratio) : null,
  };
}

export function meets(target: Target, value: number): boolean {
  return 'atMost' in target ? value <= target.atMost : value >= target.atLeast;
}

export async function seconds(work: () => unknown): Promise<number> {
  const started = performance.now();
  await work();
  return (performance.now() - started) / 1000;
}

/** The microseconds that one call takes. A call that gives a promise is awaited. */
export function perCall(count: number, call: (turn: number) => unknown): Side {
  const calls = Math.ceil(count);
  const run = async (): Promise<void> => {
    for (let turn = 0; turn < calls; turn++) {
      const result = call(turn);
      if (result instanceof Promise) await result;
    }
  };
  return async () => ((await seconds(run)) * 1e6) / calls;
}
