// Rotary positions, as transformers' modeling_rope_utils.py computes them. It works in 32-bit floats,
// whose rounding shows at late positions, so this rounds at the same steps.
import * as v from 'valibot';
import { only } from '../../../enclave/model/text/modules.js';
import { cos, exp, log, sin } from './series.js';

const { fround } = Math;

export const positive = v.pipe(v.number(), v.minValue(1e-12), v.maxValue(1e15));
const factor = v.pipe(positive, v.minValue(1));
const shared = {
  type: v.optional(v.unknown()),
  rope_theta: v.optional(v.pipe(positive, v.gtValue(1))),
  partial_rotary_factor: only(1),
};
const kind = <const Name extends string, Entries extends v.ObjectEntries>(
  name: Name,
  entries: Entries,
) =>
  v.strictObject({ ...shared, rope_type: v.literal(name), ...entries }, ({ expected }) =>
    expected === 'never' ? 'Airlock does not implement this setting' : 'it is missing',
  );

/** `rope_scaling`, or transformers 5's `rope_parameters`. */
export const ropeSchema = v.pipe(
  v.looseObject({}),
  v.check(
    ({ type, rope_type }) => !type || !rope_type || type === rope_type,
    'its type and its rope_type differ',
  ),
  v.transform((rope) => ({ ...rope, rope_type: rope.type ?? rope.rope_type ?? 'default' })),
  v.variant(
    'rope_type',
    [
      kind('default', {}),
      kind('linear', { factor }),
      kind('llama3', {
        factor,
        low_freq_factor: positive,
        high_freq_factor: positive,
        original_max_position_embeddings: positive,
      }),
      kind('yarn', {
        factor,
        original_max_position_embeddings: v.nullish(positive),
        attention_factor: v.nullish(positive),
        beta_fast: v.nullish(positive, 32),
        beta_slow: v.nullish(positive, 1),
        truncate: only(true),
      }),
    ],
    ({ received }) => `Airlock does not implement ${received.slice(0, 40)}`,
  ),
);

export interface Rotary {
  scaling: v.InferOutput<typeof ropeSchema>;
  theta: number;
  headSize: number;
  positions: number;
}

/** Each has a row for each position, and a column for each pair of a head's numbers, then zeros up to `width`. */
export function rotaryTables(
  rotary: Rotary,
  width: number,
): [cosines: Float32Array, sines: Float32Array] {
  const { scaling, positions, headSize } = rotary;
  const frequencies = Array.from({ length: headSize / 2 }, (_, pair) => frequency(rotary, pair));
  const gain =
    scaling.rope_type === 'yarn' ? (scaling.attention_factor ?? 0.1 * log(scaling.factor) + 1) : 1;
  const table = (wave: (angle: number) => number): Float32Array => {
    const values = new Float32Array(positions * width);
    for (let position = 0; position < positions; position++) {
      let at = position * width;
      for (const one of frequencies) values[at++] = gain * wave(fround(position * one));
    }
    return values;
  };
  return [table(cos), table(sin)];
}

function frequency({ scaling, theta, headSize, positions }: Rotary, pair: number): number {
  const plain = fround(1 / fround(exp(log(fround(theta)) * fround((2 * pair) / headSize))));
  if (scaling.rope_type === 'default') return plain;
  /** `kept` is how much of the plain frequency stays, beside the slowed one. */
  const blend = (kept: number): number => {
    const share = Math.min(Math.max(kept, 0), 1);
    return fround(share * plain + ((1 - share) * plain) / scaling.factor);
  };
  if (scaling.rope_type === 'linear') return blend(0);
  const trained = scaling.original_max_position_embeddings ?? positions;
  if (scaling.rope_type === 'llama3') {
    const { low_freq_factor: low, high_freq_factor: high } = scaling;
    if (high <= low)
      throw new Error('in config.json, high_freq_factor is not above low_freq_factor');
    return blend(((trained * plain) / (2 * Math.PI) - low) / (high - low));
  }
  const pairWith = (turns: number): number =>
    (headSize * log(trained / (turns * 2 * Math.PI))) / (2 * log(theta));
  const low = Math.max(Math.floor(pairWith(scaling.beta_fast)), 0);
  const high = Math.min(Math.ceil(pairWith(scaling.beta_slow)), headSize - 1);
  return blend(1 - (pair - low) / (high - low || 0.001));
}
