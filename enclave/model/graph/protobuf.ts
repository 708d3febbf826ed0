// Protocol Buffers' wire format: enough to find a field in an ONNX file, and to replace it.
import { concat, fromUtf8, utf8 } from '../../../protocol/bytes.js';

const [VARINT, FIXED64, LENGTH_DELIMITED, FIXED32] = [0, 1, 2, 5];

export interface Field {
  number: number;
  /** The whole field, with its tag. */
  raw: Uint8Array;
  /** Only of a message, a string or bytes. */
  content?: Uint8Array;
  /** Only of an integer. */
  value?: number;
}

export function* readFields(message: Uint8Array): Generator<Field> {
  let at = 0;
  const varint = (): number => {
    for (let value = 0, shift = 0; shift < 70; shift += 7) {
      const byte = message[at++];
      if (byte === undefined) throw new Error('it is cut short');
      value += (byte & 127) * 2 ** shift;
      if (byte < 128) return value;
    }
    throw new Error('it has an integer of over 64 bits');
  };
  const take = (length: number): Uint8Array => {
    if (length > message.length - at) throw new Error('it is cut short');
    at += length;
    return message.subarray(at - length, at);
  };

  while (at < message.length) {
    const start = at;
    const tag = varint();
    const type = tag % 8;
    const known = [VARINT, FIXED64, LENGTH_DELIMITED, FIXED32].includes(type);
    if (!known || tag < 8 || tag >= 2 ** 32) throw new Error('it is not in Protocol Buffers');
    const value = type === VARINT ? varint() : undefined;
    const content = type === LENGTH_DELIMITED ? take(varint()) : undefined;
    if (type === FIXED64 || type === FIXED32) take(type === FIXED64 ? 8 : 4);
    yield { number: tag >>> 3, raw: message.subarray(start, at), value, content };
  }
}

/** The values of a field that holds a message or bytes, which may repeat. */
export function messagesIn(message: Uint8Array, wanted: number): Uint8Array[] {
  return [...readFields(message)].flatMap(({ number, content }) =>
    number === wanted && content ? [content] : [],
  );
}

export function textsIn(message: Uint8Array, wanted: number): string[] {
  return messagesIn(message, wanted).map((bytes) => fromUtf8(bytes));
}

/** `message` with each value of that field replaced. */
export function mapFields(
  message: Uint8Array,
  wanted: number,
  replace: (content: Uint8Array, at: number) => Uint8Array,
): Uint8Array {
  let at = 0;
  return Buffer.concat(
    Array.from(readFields(message), ({ number, content, raw }) =>
      number === wanted && content ? writeField(number, replace(content, at++)) : raw,
    ),
  );
}

/** The values of a repeated int64, packed or not. */
export function integersIn(message: Uint8Array, wanted: number): bigint[] {
  const integers: bigint[] = [];
  for (const { number, raw, content } of readFields(message)) {
    if (number !== wanted) continue;
    let [value, shift] = [0n, 0n];
    for (const byte of content ?? raw.subarray(raw.findIndex((one) => one < 128) + 1)) {
      value |= BigInt(byte & 127) << shift;
      shift += 7n;
      if (byte >= 128) continue;
      integers.push(BigInt.asIntN(64, value));
      [value, shift] = [0n, 0n];
    }
  }
  return integers;
}

export function writeField(number: number, content: Uint8Array): Uint8Array {
  return concat(writeVarint(number * 8 + LENGTH_DELIMITED), writeVarint(content.length), content);
}

/** A field's number, and an integer, a text, or a message or other bytes. */
export type Entry = readonly [number: number, value: number | string | Uint8Array];

export function writeMessage(...entries: readonly Entry[]): Uint8Array {
  return Buffer.concat(
    entries.map(([number, value]) =>
      typeof value === 'number'
        ? concat(writeVarint(number * 8 + VARINT), writeVarint(value))
        : writeField(number, typeof value === 'string' ? utf8(value) : value),
    ),
  );
}

function writeVarint(value: number): Uint8Array {
  const bytes: number[] = [];
  let rest = BigInt.asUintN(64, BigInt(value));
  for (; rest >= 128n; rest >>= 7n) bytes.push(128 + Number(rest & 127n));
  return Uint8Array.of(...bytes, Number(rest));
}
