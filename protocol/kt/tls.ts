// The TLS presentation language (RFC 8446 section 3), as far as Key Transparency uses it.
import { view } from '../bytes.js';
import { InputError, parseAs } from '../errors.js';

/** Hands out the next `length` bytes of the input, or throws. */
type Take = (length: number) => Uint8Array;

export interface Codec<T> {
  write(value: T, out: Uint8Array[]): void;
  read(take: Take): T;
}

/**
 * The bytes of a message or a state.
 * @example
 * ```js
 * import { encode, UserState } from 'airlock-tee/kt';
 * const saved = encode(UserState, state);
 * ```
 */
export function encode<T>(codec: Codec<T>, value: T): Uint8Array {
  const parts: Uint8Array[] = [];
  codec.write(value, parts);
  const bytes = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    bytes.set(part, offset);
    offset += part.length;
  }
  return bytes;
}

/**
 * Reads exactly one value, which shares no memory with `bytes`. `subject` names the bytes in an
 * error.
 * @example
 * ```js
 * import { decode, UserState } from 'airlock-tee/kt';
 * const state = decode(UserState, saved, 'the saved state');
 * ```
 */
export function decode<T>(codec: Codec<T>, bytes: Uint8Array, subject: string): T {
  return parseAs('KT_MALFORMED', subject, () => {
    let offset = 0;
    const value = codec.read((length) => {
      if (length > bytes.length - offset) throw new Error('it ends early');
      offset += length;
      return new Uint8Array(bytes.subarray(offset - length, offset));
    });
    if (offset < bytes.length) throw new Error(`${bytes.length - offset} bytes follow its end`);
    return value;
  });
}

/** Positions and times are JavaScript numbers, so a uint64 above 2^53 - 1 is refused. */
function uint(width: number): Codec<number> {
  const max = Math.min(2 ** (8 * width) - 1, Number.MAX_SAFE_INTEGER);
  return {
    write(value, out) {
      if (!Number.isInteger(value) || value < 0 || value > max) {
        throw new InputError('BAD_REQUEST', `${value} is not an integer from 0 to ${max}`);
      }
      const bytes = new Uint8Array(8);
      view(bytes).setUint32(0, Math.floor(value / 2 ** 32));
      view(bytes).setUint32(4, value % 2 ** 32);
      out.push(bytes.subarray(8 - width));
    },
    read(take) {
      const value = take(width).reduce((sum, byte) => sum * 256 + byte, 0);
      if (value > max) throw new Error('an integer is above 2^53 - 1');
      return value;
    },
  };
}

export const uint8: Codec<number> = uint(1);
export const uint16: Codec<number> = uint(2);
export const uint32: Codec<number> = uint(4);
export const uint64: Codec<number> = uint(8);

/** `opaque name[length]` */
export function fixed(length: number): Codec<Uint8Array> {
  return {
    write(value, out) {
      if (value.length !== length) {
        throw new InputError('BAD_REQUEST', `expected ${length} bytes, found ${value.length}`);
      }
      out.push(value);
    },
    read: (take) => take(length),
  };
}

/** `opaque name<0..2^n-1>`, where `prefix` is the n-bit integer. */
export function opaque(prefix: Codec<number>): Codec<Uint8Array> {
  return {
    write(value, out) {
      prefix.write(value.length, out);
      out.push(value);
    },
    read: (take) => take(prefix.read(take)),
  };
}

/** The prefix counts elements. Counting bytes, as TLS does, would cap a ladder at two steps. */
export function vector<T>(prefix: Codec<number>, element: Codec<T>): Codec<T[]> {
  return {
    write(values, out) {
      prefix.write(values.length, out);
      for (const value of values) element.write(value, out);
    },
    read(take) {
      const values: T[] = [];
      for (let left = prefix.read(take); left > 0; left--) values.push(element.read(take));
      return values;
    },
  };
}

/** One presence byte, 0 or 1, and then the value. */
export function optional<T>(inner: Codec<T>): Codec<T | undefined> {
  return {
    write(value, out) {
      uint8.write(value === undefined ? 0 : 1, out);
      if (value !== undefined) inner.write(value, out);
    },
    read(take) {
      const present = uint8.read(take);
      if (present > 1) throw new Error(`a presence byte is ${present}`);
      return present ? inner.read(take) : undefined;
    },
  };
}

/** A field that the configuration selects: always there if `selected`, and otherwise never. */
export function when<T>(selected: boolean, inner: Codec<T>): Codec<T | undefined> {
  return {
    write(value, out) {
      if (!selected) return;
      if (value === undefined) throw new InputError('BAD_REQUEST', 'a required field is missing');
      inner.write(value, out);
    },
    read: (take) => (selected ? inner.read(take) : undefined),
  };
}

type Fields<T> = { [Name in keyof T]-?: Codec<T[Name]> };

/** The fields go on the wire in the order in which they are listed. */
export function struct<T>(fields: Fields<T>): Codec<T> {
  const names = Object.keys(fields) as (keyof T)[];
  return {
    write(value, out) {
      for (const name of names) fields[name].write(value[name], out);
    },
    read(take) {
      const value = {} as T;
      for (const name of names) value[name] = fields[name].read(take);
      return value;
    },
  };
}

export type Cases<T extends { type: string }> = {
  [Type in T['type']]: [tag: number, body: Codec<Omit<T & { type: Type }, 'type'>>];
};

/** A one-byte enum, and a `select` on it. */
export function select<T extends { type: string }>(cases: Cases<T>): Codec<T> {
  const table = cases as Record<string, [number, Codec<object>]>;
  return {
    write(value, out) {
      const [tag, body] = table[value.type] as [number, Codec<object>];
      uint8.write(tag, out);
      body.write(value, out);
    },
    read(take) {
      const tag = uint8.read(take);
      const found = Object.entries(table).find(([, [known]]) => known === tag);
      if (!found) throw new Error(`unknown type ${tag}`);
      return { type: found[0], ...found[1][1].read(take) } as T;
    },
  };
}
