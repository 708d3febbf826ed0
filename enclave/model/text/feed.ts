// Rows of tokens into the graph's inputs, and one of its outputs back into rows.
import { NUMERIC_TYPES } from '../../../protocol/oip/datatypes.js';
import { scalarsOf, type Tensor } from '../../../protocol/oip/tensor.js';
import type { Run } from '../runtime/run.js';
import type { TensorSpec } from '../runtime/session.js';
import type { Row } from './template.js';

/** Beyond so many tokens a batch gains nothing, and beyond so much padding it loses. */
const BATCHES = {
  none: { tokens: 0, padding: 0 },
  padded: { tokens: 512, padding: 32 },
  packed: { tokens: 1024, padding: 384 },
};
/** An optional input of the graphs that Airlock writes: spend nothing on the states of padding. */
export const SKIP_PADDING = 'airlock_skip_padding';
const CACHE = /^past_key_values\.\d+\.(?:key|value)$/;

export interface Feed {
  inputs: readonly TensorSpec[];
  output: string;
  padId: number;
  /** See `positionPad`. */
  positionPad: number | undefined;
  /** The length that the graph takes, if it takes only one. */
  fixed: number | undefined;
  /** How texts of one request may run together. Those of two callers never do. */
  batches: keyof typeof BATCHES;
}

/** One row of the output. With a vector for each token, `shape` counts no padding. */
export interface RowOutput {
  shape: number[];
  values: Float32Array;
}

/** What each input holds for a row, and in the padding after it. */
const CELLS = new Map<string, (row: Row, feed: Feed) => [cells: readonly number[], pad: number]>([
  ['input_ids', ({ ids }, { padId }) => [ids, padId]],
  ['attention_mask', ({ ids }) => [ids.map(() => 1), 0]],
  ['token_type_ids', ({ types }) => [types, 0]],
  [
    'position_ids',
    ({ ids }, { positionPad: pad }) => {
      let last = pad ?? -1;
      return [ids.map((id) => (id === pad ? pad : ++last)), pad ?? 0];
    },
  ],
]);

/** A graph of static embeddings takes all ids in one list, and where each text starts in it. */
export function takesBags(inputs: readonly TensorSpec[]): boolean {
  return String(inputs.map(({ name }) => name).sort()) === 'input_ids,offsets';
}

/** The first input that a text cannot fill, if there is one. */
export function foreignInput(inputs: readonly TensorSpec[]): string | undefined {
  if (takesBags(inputs)) return undefined;
  const fills = ({ name, datatype, shape }: TensorSpec): boolean =>
    datatype !== 'BYTES' &&
    (CELLS.has(name) || (CACHE.test(name) && emptyCache(shape) !== undefined));
  return inputs.find((input) => !fills(input))?.name;
}

/** Calls `take` for each row, in no set order. */
export function runRows(
  run: Run,
  feed: Feed,
  rows: readonly Row[],
  take: (output: RowOutput, index: number) => void,
): void {
  const most = BATCHES[feed.batches];
  const lengthOf = (index: number): number => (rows[index] as Row).ids.length;
  const order = rows.map((_, index) => index).sort((a, b) => lengthOf(b) - lengthOf(a));
  for (let from = 0; from < order.length; ) {
    const width = feed.fixed ?? Math.max(1, lengthOf(order[from] as number));
    let to = from + 1;
    for (let padding = 0; to < order.length; to++) {
      padding += width - lengthOf(order[to] as number);
      if (padding > most.padding || (to - from + 1) * width > most.tokens) break;
    }
    const batch = order.slice(from, to);
    const outputs = runBatch(
      run,
      feed,
      batch.map((index) => rows[index] as Row),
      width,
    );
    for (const [at, output] of outputs.entries()) take(output, batch[at] as number);
    from = to;
  }
}

export function runBatch(run: Run, feed: Feed, rows: readonly Row[], width: number): RowOutput[] {
  const inputs = feed.inputs.map((spec) => inputFor(spec, feed, rows, width));
  if (feed.batches === 'packed')
    inputs.push({ name: SKIP_PADDING, datatype: 'BOOL', shape: [], data: Uint8Array.of(1) });
  const [result] = run(inputs, [feed.output]) as [Tensor];
  const values =
    result.data instanceof Float32Array
      ? result.data
      : Float32Array.from(scalarsOf(result), Number);
  const size = values.length / rows.length;
  const [, tokens, each] = result.shape;
  if (result.shape.length > 3 || (each !== undefined && tokens !== width))
    throw new Error(
      `the model's output "${feed.output}" has the shape [${result.shape}], for ${width} tokens`,
    );
  return rows.map(({ ids }, at) => ({
    shape: each === undefined ? [size] : [ids.length, each],
    values: values.subarray(at * size, at * size + (each === undefined ? size : ids.length * each)),
  }));
}

function inputFor(
  { name, datatype, shape: declared }: TensorSpec,
  feed: Feed,
  rows: readonly Row[],
  width: number,
): Tensor {
  const misfit = (): never => {
    throw new Error(`the model's input "${name}" cannot hold the tokenizer's numbers`);
  };
  if (datatype === 'BYTES') return misfit();
  const { array, store } = NUMERIC_TYPES[datatype];
  if (name === 'offsets') return { name, datatype, shape: [1], data: new array(1) };
  const cellsOf = CELLS.get(name);
  if (cellsOf === undefined)
    return { name, datatype, shape: emptyCache(declared) ?? misfit(), data: new array(0) };
  const data = new array(rows.length * width);
  for (const [index, row] of rows.entries()) {
    const [cells, pad] = cellsOf(row, feed);
    for (let at = 0; at < width; at++)
      data[index * width + at] = store(cells[at] ?? pad) ?? misfit();
  }
  return { name, datatype, shape: declared.length === 1 ? [width] : [rows.length, width], data };
}

/** The keys or values of no earlier token, for one text. */
function emptyCache([, heads = -1, past, size = -1, ...more]: readonly number[]):
  | number[]
  | undefined {
  return heads > 0 && past === -1 && size > 0 && more.length === 0
    ? [1, heads, 0, size]
    : undefined;
}
