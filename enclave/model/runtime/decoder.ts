// Steps a decoder through one sequence, with its keys and values in native memory.
import koffi from 'koffi';
import { NUMERIC_TYPES, type NumericDatatype, onnxType } from '../../../protocol/oip/datatypes.js';
import type { Tensor } from '../../../protocol/oip/tensor.js';
import { get, ort, type Pointer } from './api.js';
import { memoryKind } from './arena.js';
import { explain } from './run.js';
import type { Session } from './session.js';
import { readShape, toValue } from './values.js';

export const LOGITS = 'logits';

/** The keys or the values of one layer: [1, heads, tokens, size]. */
export interface CacheSpec {
  past: string;
  present: string;
  datatype: NumericDatatype;
  heads: number;
  size: number;
}

export interface DecoderGraph {
  /** Those that are not the cache. */
  inputs: { name: string; datatype: NumericDatatype }[];
  /** Empty for a graph that reads the whole sequence at each step. */
  cache: CacheSpec[];
  /** Whether past and present can be one buffer. If not, each step writes to the other of two. */
  inPlace: boolean;
  halfLogits: boolean;
}

export interface Decoder {
  /** Gives the logits after the last of `ids`, which follow those of earlier steps. They are the caller's until the thread's next step. One that fails may be tried again. */
  step(ids: readonly number[]): Float32Array;
  close(): void;
}

type Filling = (
  ids: readonly number[],
  past: number,
) => [shape: number[], fill: number | readonly number[]];

/** What each input holds for some tokens, after `past` others. */
export const FILLINGS = new Map<string, Filling>([
  ['input_ids', (ids) => [[1, ids.length], ids]],
  ['attention_mask', (ids, past) => [[1, past + ids.length], 1]],
  ['position_ids', (ids, past) => [[1, ids.length], ids.map((_, at) => past + at)]],
  ['use_cache_branch', (_, past) => [[1], past > 0 ? 1 : 0]],
]);

/** The buffers that a sequence of so many tokens needs, in bytes. */
export function cacheSizes({ cache, inPlace }: DecoderGraph, tokens: number): number[] {
  const sizes = cache.map((spec) => bytesIn(spec, tokens));
  return inPlace ? sizes : [...sizes, ...sizes];
}

function bytesIn({ datatype, heads, size }: CacheSpec, tokens: number): number {
  return heads * tokens * size * NUMERIC_TYPES[datatype].array.BYTES_PER_ELEMENT;
}

/** `buffers` have the `cacheSizes` of `capacity` tokens. */
export function openDecoder(
  session: Session,
  brake: Pointer,
  graph: DecoderGraph,
  { buffers, capacity }: { buffers: readonly Pointer[]; capacity: number },
): Decoder {
  const api = ort();
  const { cache, inPlace } = graph;
  const inputNames = nameList([
    ...graph.inputs.map(({ name }) => name),
    ...cache.map(({ past }) => past),
  ]);
  const outputNames = nameList([LOGITS, ...cache.map(({ present }) => present)]);
  const given = new BigUint64Array(graph.inputs.length + cache.length);
  const results = new BigUint64Array(1 + cache.length);
  const bind = (half: number, tokens: number): BigUint64Array =>
    BigUint64Array.from(cache, (spec, at) => {
      const shape = BigInt64Array.from([1, spec.heads, tokens, spec.size], BigInt);
      const buffer = buffers[half * cache.length + at] as Pointer;
      const [bytes, type] = [bytesIn(spec, tokens), onnxType(spec.datatype)];
      return get(api.CreateTensorWithDataAsOrtValue, memoryKind(), buffer, bytes, shape, 4, type);
    });
  const release = (values: BigUint64Array): void => {
    for (const value of values) if (value) api.ReleaseValue(value);
    values.fill(0n);
  };
  let past = bind(0, inPlace ? capacity : 0);
  /** What a graph with no cache is given again. */
  let seen: readonly number[] = [];
  let [length, half] = [0, 0];

  function run(tensors: readonly Tensor[], present: BigUint64Array): Float32Array {
    given.set(past, tensors.length);
    results.set(present, 1);
    try {
      given.set(tensors.map(toValue));
      const [inputs, outputs] = [inputNames.pointers, outputNames.pointers];
      api.Run(
        session.pointer,
        brake,
        inputs,
        given,
        given.length,
        outputs,
        results.length,
        results,
      );
      return lastRow(results[0] as Pointer, graph.halfLogits);
    } catch (cause) {
      if (!inPlace) release(present);
      throw explain(cause, session);
    } finally {
      // Naming `tensors` here keeps their memory alive until the runtime has done with it.
      release(given.subarray(0, tensors.length));
      release(results.subarray(0, 1));
    }
  }

  return {
    step(ids) {
      if (length + ids.length > capacity) throw new Error('a sequence outgrew its cache');
      const fed = [...seen, ...ids];
      const present = inPlace ? past : bind(1 - half, length + ids.length);
      const logits = run(
        graph.inputs.map((input) => filled(input, fed, length - seen.length)),
        present,
      );
      if (!inPlace) release(past);
      if (cache.length === 0) seen = fed;
      [past, half, length] = [present, 1 - half, length + ids.length];
      return logits;
    },
    close: () => release(past),
  };
}

/** A `const char **`, so that no step spells a hundred names again. It points into `texts`. */
function nameList(names: readonly string[]): { texts: Buffer[]; pointers: BigUint64Array } {
  const texts = names.map((name) => Buffer.from(`${name}\0`));
  return { texts, pointers: BigUint64Array.from(texts, (text) => koffi.address(text)) };
}

function filled(
  { name, datatype }: DecoderGraph['inputs'][number],
  ids: readonly number[],
  past: number,
): Tensor {
  const [shape, fill] = (FILLINGS.get(name) as Filling)(ids, past);
  const { array, store } = NUMERIC_TYPES[datatype];
  const data = new array(shape.at(-1) as number);
  const cell = (value: number): number | bigint => store(value) ?? 0;
  if (typeof fill === 'number') (data as Int32Array).fill(cell(fill) as number);
  else for (const [at, value] of fill.entries()) data[at] = cell(value);
  return { name, datatype, shape, data };
}

let row = new Float32Array(0);

function lastRow(logits: Pointer, half: boolean): Float32Array {
  const api = ort();
  const info = get(api.GetTensorTypeAndShape, logits);
  const shape = readShape(info);
  api.ReleaseTensorTypeAndShapeInfo(info);
  const [batch, tokens = 0, size = 0] = shape;
  if (shape.length !== 3 || batch !== 1 || tokens * size === 0)
    throw new Error(`its logits have the shape [${shape}]`);
  const bytes = size * (half ? 2 : 4);
  const last = get(api.GetTensorMutableData, logits) + BigInt((tokens - 1) * bytes);
  const source = koffi.view(last, bytes);
  if (row.length !== size) row = new Float32Array(size);
  if (half) {
    const { load } = NUMERIC_TYPES.FP16;
    for (const [at, bits] of new Uint16Array(source).entries()) row[at] = Number(load(bits));
  } else row.set(new Float32Array(source));
  return row;
}
