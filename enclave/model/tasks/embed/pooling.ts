// Sentence Transformers' pooling step: one vector for each token in, one for the text out.
import * as v from 'valibot';
import { type ModelContents, readConfig } from '../../contents.js';
import type { RowOutput } from '../../text/feed.js';
import { POOLING_MODES, type PoolingMode } from './modes.js';

/** Older files have a flag for each mode. */
const FLAGS: Record<PoolingMode, string> = {
  cls: 'pooling_mode_cls_token',
  max: 'pooling_mode_max_tokens',
  mean: 'pooling_mode_mean_tokens',
  mean_sqrt_len_tokens: 'pooling_mode_mean_sqrt_len_tokens',
  weightedmean: 'pooling_mode_weightedmean_tokens',
  lasttoken: 'pooling_mode_lasttoken',
};

const mode = v.picklist(POOLING_MODES);
const poolingSchema = v.strictObject({
  ...Object.fromEntries(Object.values(FLAGS).map((flag) => [flag, v.nullish(v.boolean())])),
  pooling_mode: v.nullish(
    v.union([mode, v.array(mode)], `expected one of ${POOLING_MODES.join(', ')}`),
  ),
  include_prompt: v.nullish(v.boolean(), true),
  word_embedding_dimension: v.nullish(v.number()),
  embedding_dimension: v.nullish(v.number()),
});

export interface Pooling {
  modes: readonly PoolingMode[];
  includePrompt: boolean;
}

/** Gives undefined if the model has no such file. */
export function readPooling(contents: ModelContents, file: string): Pooling | undefined {
  const config = readConfig(contents, file, poolingSchema);
  if (config === undefined) return undefined;
  const flags: Record<string, unknown> = config;
  const modes = config.pooling_mode
    ? [config.pooling_mode].flat()
    : POOLING_MODES.filter((name) => flags[FLAGS[name]]);
  if (modes.length === 0) throw new Error(`${file} names no pooling mode`);
  return { modes, includePrompt: config.include_prompt };
}

/** The weight of the token `at`, among those from `first` up to `end`. */
const WEIGHTS: Record<
  Exclude<PoolingMode, 'max'>,
  (at: number, first: number, end: number) => number
> = {
  cls: (at, first) => Number(at === first),
  lasttoken: (at, _, end) => Number(at === end - 1),
  mean: (_, first, end) => 1 / (end - first),
  mean_sqrt_len_tokens: (_, first, end) => 1 / Math.sqrt(end - first),
  weightedmean: (at, first, end) => (2 * (at + 1)) / ((end - first) * (first + end + 1)),
};

/** The tokens before `first` are a prompt's, and are left out. */
export function pool(
  { shape, values }: RowOutput,
  modes: readonly PoolingMode[],
  first: number,
): Float64Array {
  const [end = 0, size = 0] = shape;
  const pooled = new Float64Array(modes.length * size);
  for (const [index, name] of modes.entries()) {
    const part = pooled
      .subarray(index * size, (index + 1) * size)
      .fill(name === 'max' ? -Infinity : 0);
    for (let token = first; token < end; token++) {
      const states = values.subarray(token * size, (token + 1) * size);
      if (name === 'max') raise(part, states);
      else add(part, states, WEIGHTS[name](token, first, end));
    }
  }
  return pooled;
}

function raise(tops: Float64Array, states: Float32Array): void {
  for (let at = 0; at < tops.length; at++)
    tops[at] = Math.max(tops[at] as number, states[at] as number);
}

function add(sums: Float64Array, states: Float32Array, weight: number): void {
  if (weight === 0) return;
  for (let at = 0; at < sums.length; at++)
    sums[at] = (sums[at] as number) + weight * (states[at] as number);
}
