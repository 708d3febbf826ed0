// The header of a safetensors file: eight bytes of length, then JSON that says where each tensor lies.
import * as v from 'valibot';
import { view } from '../../protocol/bytes.js';
import { messageOf } from '../../protocol/errors.js';
import { isJsonObject, parseJson } from '../../protocol/json.js';
import { fromFloat16 } from '../../protocol/oip/float16.js';
import { product } from '../../protocol/oip/tensor.js';
import { conform, uint } from '../../protocol/schema.js';

const LENGTH_BYTES = 8;

interface FloatType {
  /** Its number in ONNX's TensorProto.DataType. */
  onnx: number;
  bytes: number;
  read(data: DataView, at: number): number;
}

const scratch = new DataView(new ArrayBuffer(4));

const FLOAT_TYPES: Readonly<Record<string, FloatType>> = {
  F64: { onnx: 11, bytes: 8, read: (data, at) => data.getFloat64(at, true) },
  F32: { onnx: 1, bytes: 4, read: (data, at) => data.getFloat32(at, true) },
  F16: { onnx: 10, bytes: 2, read: (data, at) => fromFloat16(data.getUint16(at, true)) },
  BF16: {
    onnx: 16,
    bytes: 2,
    read(data, at) {
      scratch.setUint16(0, data.getUint16(at, true));
      return scratch.getFloat32(0);
    },
  },
};

const entrySchema = v.object({
  dtype: v.string(),
  shape: v.array(uint),
  data_offsets: v.strictTuple([uint, uint]),
});

export interface StoredTensor {
  file: string;
  name: string;
  dtype: string;
  shape: number[];
  /** From the start of the file. */
  offset: number;
  length: number;
}

/** How much of a file that starts with `bytes` is its header. */
export function headerLength(bytes: Uint8Array): number {
  return bytes.length < LENGTH_BYTES
    ? Infinity
    : LENGTH_BYTES + Number(view(bytes).getBigUint64(0, true));
}

/** `bytes` need only hold the header of the file, whose whole length is `size`. */
export function listTensors(
  file: string,
  bytes: Uint8Array,
  size: number = bytes.length,
): StoredTensor[] {
  try {
    const start = headerLength(bytes);
    if (start > bytes.length) {
      const pointer = Buffer.from(bytes.subarray(0, 40)).includes('git-lfs');
      throw new Error(
        pointer ? 'it is a Git LFS pointer; run git lfs pull' : 'it has no whole header',
      );
    }
    const header = parseJson(bytes.subarray(LENGTH_BYTES, start));
    if (!isJsonObject(header)) throw new Error('its header is not an object');
    return Object.keys(header)
      .filter((name) => name !== '__metadata__')
      .map((name) => {
        const {
          dtype,
          shape,
          data_offsets: [from, to],
        } = conform(entrySchema, header[name]);
        if (from > to || start + to > size) throw new Error(`it is cut short, inside ${name}`);
        return { file, name, dtype, shape, offset: start + from, length: to - from };
      });
  } catch (cause) {
    throw new Error(`${file} is not a valid safetensors file: ${messageOf(cause)}`, { cause });
  }
}

/** Throws unless the tensor holds floats in the shape `wanted`. */
export function floatTypeOf(tensor: StoredTensor, wanted: readonly number[]): FloatType {
  const { file, name, dtype, shape, length } = tensor;
  const type = Object.hasOwn(FLOAT_TYPES, dtype) ? FLOAT_TYPES[dtype] : undefined;
  if (type === undefined) throw new Error(`${name} in ${file} is ${dtype}, and not a float`);
  if (String(shape) !== String(wanted) || length !== product(shape) * type.bytes)
    throw new Error(
      `${name} in ${file} has the shape [${shape}], where the config asks for [${wanted}]`,
    );
  return type;
}

/** A copy that all threads can share. */
export function readFloats(
  bytes: Uint8Array,
  tensor: StoredTensor,
  shape: readonly number[],
): Float32Array {
  const type = floatTypeOf(tensor, shape);
  const data = view(bytes);
  const floats = new Float32Array(new SharedArrayBuffer(4 * product(shape)));
  for (let at = 0; at < floats.length; at++)
    floats[at] = type.read(data, tensor.offset + at * type.bytes);
  return floats;
}
