// Tensors as the Open Inference Protocol names them, and their elements in JSON.
import type { Tensor as OrtTensor } from 'onnxruntime-node';
import { InputError } from '../../protocol/errors.js';

export type Element = number | bigint | string;

export interface Tensor {
  name: string;
  datatype: Datatype;
  shape: readonly number[];
  data: ArrayLike<Element>;
  /** The longest that an element can be in JSON, where the datatype does not say. */
  width?: number;
}

interface Codec {
  onnx: OrtTensor.Type;
  /** The longest that an element can be in JSON. */
  width: number;
  /** Gives undefined for a value that the type cannot hold. */
  read(value: unknown): Element | undefined;
}

function integer(onnx: OrtTensor.Type, bits: number, signed: boolean): Codec {
  const [min, end] = signed ? [-(2 ** (bits - 1)), 2 ** (bits - 1)] : [0, 2 ** bits];
  return {
    onnx,
    width: `-${2n ** BigInt(bits)}`.length,
    read(value) {
      // JSON.parse has already rounded anything beyond 2^53.
      if (typeof value !== 'number' || !Number.isSafeInteger(value)) return undefined;
      if (value < min || value >= end) return undefined;
      return bits === 64 ? BigInt(value) : value;
    },
  };
}

function float(onnx: OrtTensor.Type, round: (value: number) => number): Codec {
  return {
    onnx,
    width: '-0.0000012345678901234567'.length,
    read: (value) =>
      typeof value === 'number' && Number.isFinite(round(value)) ? value : undefined,
  };
}

export const DATATYPES = {
  BOOL: {
    onnx: 'bool',
    width: 5,
    read: (value) => (typeof value === 'boolean' ? Number(value) : undefined),
  },
  UINT8: integer('uint8', 8, false),
  UINT16: integer('uint16', 16, false),
  UINT32: integer('uint32', 32, false),
  UINT64: integer('uint64', 64, false),
  INT8: integer('int8', 8, true),
  INT16: integer('int16', 16, true),
  INT32: integer('int32', 32, true),
  INT64: integer('int64', 64, true),
  FP32: float('float32', Math.fround),
  FP64: float('float64', Number),
  BYTES: {
    onnx: 'string',
    width: 0,
    read: (value) => (typeof value === 'string' ? value : undefined),
  },
} as const satisfies Record<string, Codec>;

export type Datatype = keyof typeof DATATYPES;

export const DATATYPE_NAMES = Object.keys(DATATYPES) as Datatype[];

export function datatypeOf(onnx: string): Datatype {
  const datatype = DATATYPE_NAMES.find((name) => DATATYPES[name].onnx === onnx);
  if (datatype !== undefined) return datatype;
  throw new InputError('MODEL_INVALID', `tensors of type ${onnx} are not supported`);
}

/** The elements as a JSON array. JSON has no NaN or infinity, so those become null. */
export function elementsToJson({ datatype, data }: Tensor): string {
  const write = (element: Element): string => {
    if (datatype === 'BOOL') return String(element !== 0);
    return typeof element === 'bigint' ? String(element) : JSON.stringify(element);
  };
  return `[${Array.from(data, write).join(',')}]`;
}
