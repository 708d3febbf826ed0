// Runs a graph on a text. Each text runs alone: in a batch, padding and the other texts would
// shift its result, a little in any model and visibly in a dynamically quantised one.
import { NUMERIC_TYPES } from '../../protocol/oip/datatypes.js';
import { scalarsOf, type Tensor } from '../../protocol/oip/tensor.js';
import type { ModelContents } from './contents.js';
import type { Runtime, TensorSpec } from './runtime.js';
import { loadTokenizer } from './tokenizer.js';

/** The inputs that a tokenizer can fill. `id` is undefined in the padding. */
const CELLS = new Map<string, (id: number | undefined, position: number, padId: number) => number>([
  ['input_ids', (id, _, padId) => id ?? padId],
  ['attention_mask', (id) => (id === undefined ? 0 : 1)],
  ['token_type_ids', () => 0],
  ['position_ids', (_, position) => position],
]);

export interface TextResult {
  /** How many tokens the graph saw, without padding. */
  tokens: number;
  shape: readonly number[];
  values: number[];
}

export type RunText = (text: string, output: string) => Promise<TextResult>;

/** Gives undefined unless the model has a tokenizer, and a graph that takes only what that gives. */
export function loadText(
  contents: ModelContents,
  runtime: Runtime,
  maxTokens?: number,
): RunText | undefined {
  const ids = runtime.inputs.find(({ name }) => name === 'input_ids');
  if (ids === undefined || !runtime.inputs.every(({ name }) => CELLS.has(name))) return undefined;
  const [, width = -1] = ids.shape;
  const fixed = width > 0 ? width : undefined;
  const tokenizer = loadTokenizer(contents, { preferred: maxTokens, fixed });
  if (tokenizer === undefined) return undefined;

  return async (text, output) => {
    const row = tokenizer.encode(text);
    const length = fixed ?? Math.max(1, row.length);
    const inputs = runtime.inputs.map((spec) =>
      fill(spec, length, (at) => CELLS.get(spec.name)?.(row[at], at, tokenizer.padId)),
    );
    const [result] = (await runtime.run(inputs, [output])) as [Tensor];
    return { tokens: row.length, shape: result.shape, values: scalarsOf(result).map(Number) };
  };
}

function fill(
  { name, datatype }: TensorSpec,
  length: number,
  cell: (at: number) => unknown,
): Tensor {
  const misfit = (): never => {
    throw new Error(`the model's input "${name}" cannot hold the tokenizer's numbers`);
  };
  if (datatype === 'BYTES') return misfit();
  const { array, store } = NUMERIC_TYPES[datatype];
  const data = new array(length);
  for (let at = 0; at < length; at++) data[at] = store(cell(at)) ?? misfit();
  return { name, datatype, shape: [1, length], data };
}
