// The Open Inference Protocol's datatypes, and how each holds an element.
import { fromFloat16, toFloat16 } from './float16.js';

/** An element as JSON has it. An integer is a bigint only where a number cannot hold it. */
export type Scalar = number | bigint | string | boolean;

/** A typed array of any kind. */
export interface Elements extends ArrayBufferView {
  readonly length: number;
  [index: number]: number | bigint;
}

export interface NumericType {
  /** Its number in ONNX's TensorProto.DataType. */
  onnx: number;
  array: {
    new (length: number): Elements;
    readonly name: string;
    readonly BYTES_PER_ELEMENT: number;
  };
  /** The longest that an element can be in JSON. */
  width: number;
  /** Gives undefined for a value that the type cannot hold. */
  store(value: unknown): number | bigint | undefined;
  load(element: number | bigint): Scalar;
}

const NOT_FINITE: readonly unknown[] = ['NaN', 'Infinity', '-Infinity'];

function integer(onnx: number, array: NumericType['array']): NumericType {
  const bits = array.BYTES_PER_ELEMENT * 8;
  const [min, end] = array.name.includes('Uint')
    ? [0, 2 ** bits]
    : [-(2 ** (bits - 1)), 2 ** (bits - 1)];
  return {
    onnx,
    array,
    width: `-${2n ** BigInt(bits)}`.length,
    store(value) {
      // Text is how a client whose JSON has only doubles can send 64 bits.
      const quoted = bits === 64 && typeof value === 'string' && /^-?\d{1,20}$/.test(value);
      const exact = quoted ? BigInt(value) : value;
      if (typeof exact !== 'bigint' && !Number.isSafeInteger(exact)) return undefined;
      const whole = exact as number | bigint;
      if (whole < min || whole >= end) return undefined;
      return bits === 64 ? BigInt(whole) : whole;
    },
    load: (element) => (Number.isSafeInteger(Number(element)) ? Number(element) : element),
  };
}

function float(
  onnx: number,
  array: NumericType['array'],
  encode: (value: number) => number,
  decode: (element: number) => number = Number,
): NumericType {
  return {
    onnx,
    array,
    width: '-0.0000012345678901234567'.length,
    store(value) {
      if (typeof value !== 'number' && typeof value !== 'bigint') {
        return NOT_FINITE.includes(value) ? encode(Number(value)) : undefined;
      }
      const element = encode(Number(value));
      const overflows = Number.isFinite(Number(value)) && !Number.isFinite(decode(element));
      return overflows ? undefined : element;
    },
    load: (element) => decode(Number(element)),
  };
}

const bool: NumericType = {
  onnx: 9,
  array: Uint8Array,
  width: 'false'.length,
  store: (value) =>
    typeof value === 'boolean' || value === 0 || value === 1 ? Number(value) : undefined,
  load: (element) => element !== 0,
};

const numericTypes = {
  BOOL: bool,
  UINT8: integer(2, Uint8Array),
  UINT16: integer(4, Uint16Array),
  UINT32: integer(12, Uint32Array),
  UINT64: integer(13, BigUint64Array),
  INT8: integer(3, Int8Array),
  INT16: integer(5, Int16Array),
  INT32: integer(6, Int32Array),
  INT64: integer(7, BigInt64Array),
  FP16: float(10, Uint16Array, toFloat16, fromFloat16),
  FP32: float(1, Float32Array, Math.fround),
  FP64: float(11, Float64Array, Number),
};

export type NumericDatatype = keyof typeof numericTypes;
export type Datatype = NumericDatatype | 'BYTES';

export const NUMERIC_TYPES: Readonly<Record<NumericDatatype, NumericType>> = numericTypes;
export const DATATYPES = [...Object.keys(numericTypes), 'BYTES'] as readonly Datatype[];

export function onnxType(datatype: Datatype): number {
  return datatype === 'BYTES' ? 8 : NUMERIC_TYPES[datatype].onnx;
}
