// Protocol Buffers' wire format: enough to find a field in an ONNX file, and to replace it.
import { concat } from '../../protocol/bytes.js';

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

export function writeField(number: number, content: Uint8Array): Uint8Array {
  return concat(writeVarint(number * 8 + LENGTH_DELIMITED), writeVarint(content.length), content);
}

function writeVarint(value: number): Uint8Array {
  if (value < 128) return Uint8Array.of(value);
  return concat(Uint8Array.of(128 + (value % 128)), writeVarint(Math.floor(value / 128)));
}
