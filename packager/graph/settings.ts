// The kinds of setting in a config.json that encoders and decoders share.
import * as v from 'valibot';
import { uint } from '../../protocol/schema.js';
import type { GraphBuilder } from './builder.js';

const ACTIVATIONS = [
  'gelu',
  'gelu_python',
  'gelu_new',
  'gelu_fast',
  'gelu_pytorch_tanh',
  'relu',
  'silu',
  'swish',
] as const;

export type Activation = (typeof ACTIVATIONS)[number];

export const count = v.pipe(uint, v.minValue(1), v.maxValue(1 << 24));
export const size = (fallback: number) => v.optional(count, fallback);
export const activation = (fallback: Activation) =>
  v.optional(
    v.picklist(
      ACTIVATIONS,
      ({ received }) => `Airlock does not implement ${received.slice(0, 40)}`,
    ),
    fallback,
  );
export const none = v.nullish(
  v.custom(
    (value) => Object.keys(value ?? {}).length === 0,
    'Airlock does not implement this setting',
  ),
);

export function activate(graph: GraphBuilder, name: Activation, rows: string): string {
  if (name === 'relu') return graph.op('Relu', [rows]);
  if (name === 'silu' || name === 'swish')
    return graph.op('Mul', [rows, graph.op('Sigmoid', [rows])]);
  return graph.op('Gelu', [rows], {
    approximate: name === 'gelu' || name === 'gelu_python' ? 'none' : 'tanh',
  });
}
