// Sentence Transformers' pooling step: one vector for each token in, one for the text out.
import * as v from 'valibot';
import type { Schema } from '../../protocol/schema.js';

const sum = (column: readonly number[]): number =>
  column.reduce((total, value) => total + value, 0);

/** Each mode reduces one dimension over the tokens. Several are joined in this order. */
const MODES = {
  cls: { flag: 'cls_token', reduce: (column) => column[0] as number },
  max: {
    flag: 'max_tokens',
    reduce: (column) => column.reduce((top, value) => Math.max(top, value)),
  },
  mean: { flag: 'mean_tokens', reduce: (column) => sum(column) / column.length },
  mean_sqrt_len_tokens: {
    flag: 'mean_sqrt_len_tokens',
    reduce: (column) => sum(column) / Math.sqrt(column.length),
  },
  weightedmean: {
    flag: 'weightedmean_tokens',
    reduce: (column) =>
      sum(column.map((value, at) => value * (at + 1))) / sum(column.map((_, at) => at + 1)),
  },
  lasttoken: { flag: 'lasttoken', reduce: (column) => column.at(-1) as number },
} satisfies Record<string, { flag: string; reduce(column: readonly number[]): number }>;

export type PoolingMode = keyof typeof MODES;

const NAMES = Object.keys(MODES) as PoolingMode[];

export interface Pooling {
  modes: readonly PoolingMode[];
  includePrompt: boolean;
}

/** The step's config.json, which names its modes or has a flag for each. */
export const poolingSchema: Schema<Pooling> = v.pipe(
  v.looseObject({
    pooling_mode: v.nullish(
      v.union(
        [v.picklist(NAMES), v.array(v.picklist(NAMES))],
        `expected one of ${NAMES.join(', ')}`,
      ),
    ),
    include_prompt: v.nullish(v.boolean(), true),
  }),
  v.transform((config) => ({
    modes: config.pooling_mode
      ? [config.pooling_mode].flat()
      : NAMES.filter((name) => config[`pooling_mode_${MODES[name].flag}`] === true),
    includePrompt: config.include_prompt,
  })),
  v.check(({ modes }) => modes.length > 0, 'it names no pooling mode'),
);

/** `states` holds `size` numbers for each position. Those from `tokens` on are padding. */
export function pool(
  states: readonly number[],
  tokens: number,
  size: number,
  modes: readonly PoolingMode[],
): number[] {
  const columns = Array.from({ length: size }, (_, dimension) => {
    const column: number[] = [];
    for (let token = 0; token < tokens; token++)
      column.push(states[token * size + dimension] as number);
    return column;
  });
  return modes.flatMap((mode) => columns.map(MODES[mode].reduce));
}
