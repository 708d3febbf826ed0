// Tensors, and their two forms on the wire: JSON, and the binary tensor extension's bytes.
import * as v from 'valibot';
import { utf8, view } from '../bytes.js';
import { messageOf } from '../errors.js';
import { type Schema, uint } from '../schema.js';
import {
  DATATYPES,
  type Datatype,
  type Elements,
  NUMERIC_TYPES,
  type NumericDatatype,
  type Scalar,
} from './datatypes.js';
import { binaryPart } from './framing.js';

const MAX_RANK = 32;
/** An empty tensor costs its sender nothing, but a model can turn its other dimensions into memory. */
const MAX_ELEMENTS = 2 ** 26;
const LENGTH_BYTES = 4;

const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

export type Tensor = { name: string; shape: readonly number[] } & (
  | { datatype: NumericDatatype; data: Elements }
  | { datatype: 'BYTES'; data: readonly string[] }
);

export interface WireTensor {
  name: string;
  datatype: Datatype;
  shape: number[];
  data?: unknown;
  parameters?: { binary_data_size?: number | undefined } | null | undefined;
}

export const wireTensorSchema: Schema<WireTensor> = v.object({
  name: v.pipe(v.string(), v.maxLength(1024)),
  datatype: v.picklist(
    DATATYPES,
    ({ received }) => `${received.slice(0, 32)} is not one of ${DATATYPES.join(', ')}`,
  ),
  shape: v.pipe(
    v.array(v.message(uint, 'a size in a shape is a whole number from 0 to 2^53')),
    v.maxLength(MAX_RANK, `a shape has at most ${MAX_RANK} dimensions`),
  ),
  data: v.optional(v.unknown()),
  parameters: v.nullish(v.looseObject({ binary_data_size: v.optional(uint) })),
});

/** `tail` is what follows the JSON: the bytes of the binary tensors, in their order. */
export function readTensors(
  wire: readonly WireTensor[],
  tail: Uint8Array,
  maxTexts: number = Infinity,
): Tensor[] {
  const sizes = wire.map(({ parameters }) => parameters?.binary_data_size);
  let rest = binaryPart(
    tail,
    sizes.reduce((sum: number, size) => sum + (size ?? 0), 0),
  );
  return wire.map((tensor, index) => {
    const size = sizes[index];
    try {
      if (product(tensor.shape.filter(Boolean)) > MAX_ELEMENTS) {
        throw new Error(
          `the shape [${tensor.shape}] is too large: the limit is ${MAX_ELEMENTS} elements`,
        );
      }
      if ((size === undefined) === (tensor.data === undefined || tensor.data === null)) {
        throw new Error('it needs either "data" or a binary_data_size');
      }
      if (size === undefined) return fromJson(tensor);
      const bytes = rest.subarray(0, size);
      rest = rest.subarray(size);
      return fromBinary(tensor, bytes, maxTexts);
    } catch (cause) {
      throw new Error(`tensor "${tensor.name}": ${messageOf(cause)}`, { cause });
    }
  });
}

export function scalarsOf(tensor: Tensor): Scalar[] {
  if (tensor.datatype === 'BYTES') return [...tensor.data];
  const { data } = tensor;
  const { load } = NUMERIC_TYPES[tensor.datatype];
  // Array.from would go through an iterator, which takes several times as long.
  const scalars = Array<Scalar>(data.length);
  for (let at = 0; at < data.length; at++) scalars[at] = load(data[at] as number | bigint);
  return scalars;
}

/** Little-endian, as are the typed arrays of every machine that Node and the browsers run on. */
export function toBinary(tensor: Tensor): Uint8Array {
  if (tensor.datatype !== 'BYTES') return bytesOf(tensor.data);
  const elements = tensor.data.map(utf8);
  const bytes = new Uint8Array(
    elements.reduce((sum, { length }) => sum + LENGTH_BYTES + length, 0),
  );
  let at = 0;
  for (const element of elements) {
    view(bytes).setUint32(at, element.length, true);
    bytes.set(element, at + LENGTH_BYTES);
    at += LENGTH_BYTES + element.length;
  }
  return bytes;
}

export function bytesOf({ buffer, byteOffset, byteLength }: ArrayBufferView): Uint8Array {
  return new Uint8Array(buffer, byteOffset, byteLength);
}

function fromJson({ name, datatype, shape, data }: WireTensor): Tensor {
  const rows: unknown[][] = [];
  collectRows(Array.isArray(data) ? data : [data], shape, rows);
  const misfit = (index: number): never => {
    throw new Error(`element ${index} is not a value of the type ${datatype}`);
  };
  if (datatype === 'BYTES') {
    const texts: string[] = [];
    for (const row of rows)
      for (const value of row) texts.push(typeof value === 'string' ? value : misfit(texts.length));
    return { name, datatype, shape, data: texts };
  }
  const { array, store } = NUMERIC_TYPES[datatype];
  const elements = new array(product(shape));
  let index = 0;
  for (const row of rows) {
    for (let at = 0; at < row.length; at++, index++)
      elements[index] = store(row[at]) ?? misfit(index);
  }
  return { name, datatype, shape, data: elements };
}

/** Nested data must follow the shape, so that a transposed matrix is an error and not another input. */
function collectRows(data: unknown, shape: readonly number[], into: unknown[][]): void {
  if (!Array.isArray(data)) throw new Error('its data is nested unevenly');
  const nested = Array.isArray(data[0]);
  if (nested && shape.length < 2) throw new Error('its data is nested deeper than its shape');
  const needed = nested ? shape[0] : product(shape);
  if (data.length !== needed) {
    throw new Error(
      `its data has ${data.length} ${nested ? 'rows' : 'elements'} where the shape [${shape}] needs ${needed}`,
    );
  }
  const inner = shape.slice(1);
  if (nested) for (const item of data) collectRows(item, inner, into);
  else into.push(data);
}

function fromBinary(
  { name, datatype, shape }: WireTensor,
  bytes: Uint8Array,
  maxTexts: number,
): Tensor {
  const count = product(shape);
  if (datatype === 'BYTES') {
    const data = splitTexts(bytes, maxTexts);
    if (data.length === count) return { name, datatype, shape, data };
    throw new Error(`it has ${data.length} elements where the shape [${shape}] needs ${count}`);
  }
  const { array } = NUMERIC_TYPES[datatype];
  const needed = count * array.BYTES_PER_ELEMENT;
  if (bytes.length !== needed) {
    throw new Error(
      `it has ${bytes.length} bytes where ${datatype} in the shape [${shape}] needs ${needed}`,
    );
  }
  if (datatype === 'BOOL' && bytes.some((byte) => byte > 1))
    throw new Error('a BOOL is the byte 0 or 1');
  const data = new array(count);
  bytesOf(data).set(bytes);
  return { name, datatype, shape, data };
}

function splitTexts(bytes: Uint8Array, most: number): string[] {
  const lengths = view(bytes);
  const texts: string[] = [];
  for (let at = 0; at < bytes.length; ) {
    if (texts.length === most) throw new Error(`it has over ${most} elements`);
    const start = at + LENGTH_BYTES;
    at = start > bytes.length ? Infinity : start + lengths.getUint32(at, true);
    if (at > bytes.length) throw new Error(`its bytes end inside element ${texts.length}`);
    try {
      texts.push(decoder.decode(bytes.subarray(start, at)));
    } catch {
      throw new Error(`element ${texts.length} is not UTF-8, which ONNX requires of a string`);
    }
  }
  return texts;
}

export function product(sizes: readonly number[]): number {
  return sizes.reduce((total, size) => total * size, 1);
}
