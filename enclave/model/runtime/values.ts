// Tensors into the runtime and out of it.
import koffi from 'koffi';
import {
  DATATYPES,
  type Datatype,
  NUMERIC_TYPES,
  onnxType,
} from '../../../protocol/oip/datatypes.js';
import { bytesOf, product, type Tensor } from '../../../protocol/oip/tensor.js';
import { get, ort, type Pointer } from './api.js';
import { memoryKind } from './arena.js';

/** What a string takes in JavaScript beside its characters. */
const STRING_OVERHEAD = 32;

/** Numbers are not copied, so `tensor` must outlive the value. */
export function toValue({ datatype, shape, data }: Tensor): Pointer {
  const api = ort();
  const type = onnxType(datatype);
  if (datatype !== 'BYTES') {
    const create = api.CreateTensorWithDataAsOrtValue;
    return get(create, memoryKind(), data, data.byteLength, shape, shape.length, type);
  }
  const allocator = get(api.GetAllocatorWithDefaultOptions);
  const value = get(api.CreateTensorAsOrtValue, allocator, shape, shape.length, type);
  try {
    api.FillStringTensor(value, data, data.length);
    return value;
  } catch (error) {
    api.ReleaseValue(value);
    throw error;
  }
}

/** Copies a value out. `spend` is told the size first, and may throw. */
export function fromValue(name: string, value: Pointer, spend: (bytes: number) => void): Tensor {
  const api = ort();
  const info = get(api.GetTensorTypeAndShape, value);
  let datatype: Datatype;
  let shape: number[];
  try {
    [datatype, shape] = [datatypeOf(name, info), readShape(info)];
  } finally {
    api.ReleaseTensorTypeAndShapeInfo(info);
  }
  const count = product(shape);
  if (datatype === 'BYTES') return { name, datatype, shape, data: readTexts(value, count, spend) };
  const { array } = NUMERIC_TYPES[datatype];
  spend(count * array.BYTES_PER_ELEMENT);
  const data = new array(count);
  if (count > 0) {
    const source = koffi.view(get(api.GetTensorMutableData, value), data.byteLength);
    bytesOf(data).set(new Uint8Array(source));
  }
  return { name, datatype, shape, data };
}

function readTexts(value: Pointer, count: number, spend: (bytes: number) => void): string[] {
  if (count === 0) return [];
  const api = ort();
  const length = Number(get(api.GetStringTensorDataLength, value));
  spend(Math.max(length, count * STRING_OVERHEAD));
  const bytes = Buffer.alloc(length);
  const starts = new BigUint64Array(count);
  api.GetStringTensorContent(value, bytes, length, starts, count);
  return Array.from(starts, (start, at) =>
    bytes.toString('utf8', Number(start), Number(starts[at + 1] ?? length)),
  );
}

/** `info` is an OrtTensorTypeAndShapeInfo, here and below. */
export function readShape(info: Pointer): number[] {
  const api = ort();
  const sizes = Array<number>(Number(get(api.GetDimensionsCount, info))).fill(0);
  api.GetDimensions(info, sizes, sizes.length);
  return sizes.map(Number);
}

export function datatypeOf(name: string, info: Pointer): Datatype {
  const type = Number(get(ort().GetTensorElementType, info));
  const datatype = DATATYPES.find((candidate) => onnxType(candidate) === type);
  if (datatype !== undefined) return datatype;
  throw new Error(`"${name}" has ONNX's data type ${type}, which no request or response can carry`);
}
