import { encode, rfc8949EncodeOptions, Tokenizer, Type } from 'cborg';
import { messageOf, VerificationError } from './errors.js';

/** The part of CBOR that Airlock's formats use: no floats, no tags, no `undefined`. */
export type CborValue =
  number | bigint | string | boolean | null | Uint8Array | CborValue[] | CborMap;
export type CborKey = number | string;
export type CborMap = Map<CborKey, CborValue>;

export interface CborOptions {
  /** Accept arrays and maps of indefinite length, which Nitro hardware writes. */
  allowIndefinite?: boolean;
}

export interface DecodedCbor {
  value: CborValue;
  /** Whether every map has its keys in the order of RFC 8949 section 4.2.1. */
  sorted: boolean;
}

const MAX_DEPTH = 16;
/** One byte can stand for a whole map, so the input's length alone does not bound memory. */
const MAX_ITEMS = 65_536;
const BREAK = 0xff;

const ENCODE_OPTIONS = { ...rfc8949EncodeOptions, ignoreUndefinedProperties: true };

/** Deterministic encoding (RFC 8949 section 4.2.1). An object becomes a map with text keys. */
export function encodeCbor(value: unknown): Uint8Array {
  return encode(value, ENCODE_OPTIONS);
}

/**
 * Reads exactly one item. Rejects trailing bytes, repeated keys, integers and lengths that are
 * not minimal, invalid UTF-8, deep nesting, and every type outside {@link CborValue}.
 */
export function decodeCbor(bytes: Uint8Array, options?: CborOptions): CborValue {
  return readCbor(bytes, options).value;
}

/** As {@link decodeCbor}, and also tells whether the keys were sorted. */
export function readCbor(input: Uint8Array, options: CborOptions = {}): DecodedCbor {
  // A plain view, because the tokenizer copies with slice(), which a Node Buffer does not do.
  const plain = input.constructor === Uint8Array;
  const bytes = plain ? input : new Uint8Array(input.buffer, input.byteOffset, input.byteLength);
  const tokens = new Tokenizer(bytes, {
    strict: true,
    strictUtf8: true,
    allowBigInt: true,
    allowIndefinite: options.allowIndefinite === true,
  });
  let sorted = true;
  let items = 0;

  function readItem(depth: number): CborValue {
    if (depth > MAX_DEPTH) throw new Error(`nested deeper than ${MAX_DEPTH} levels`);
    if (++items > MAX_ITEMS) throw new Error(`more than ${MAX_ITEMS} items`);
    const token = tokens.next();
    if (token.type === Type.array) return readArray(token.value, depth + 1);
    if (token.type === Type.map) return readMap(token.value, depth + 1);
    if (SCALARS.has(token.type)) return token.value;
    throw new Error(`unexpected ${token.type.name}`);
  }

  function hasMore(read: number, length: number): boolean {
    if (length !== Infinity || bytes[tokens.pos()] !== BREAK) return read < length;
    tokens.next();
    return false;
  }

  function readArray(length: number, depth: number): CborValue[] {
    const array: CborValue[] = [];
    while (hasMore(array.length, length)) array.push(readItem(depth));
    return array;
  }

  function readMap(length: number, depth: number): CborMap {
    const map: CborMap = new Map();
    let previous: number | undefined;
    while (hasMore(map.size, length)) {
      const start = tokens.pos();
      const key = readItem(depth);
      if (typeof key !== 'number' && typeof key !== 'string') {
        throw new Error('a map key is neither a small integer nor text');
      }
      if (map.size === map.set(key, readItem(depth)).size)
        throw new Error(`repeated map key ${JSON.stringify(key).slice(0, 64)}`);
      sorted &&= previous === undefined || precedes(bytes, previous, start);
      previous = start;
    }
    return map;
  }

  try {
    const value = readItem(0);
    if (!tokens.done()) throw new Error('bytes follow the item');
    return { value, sorted };
  } catch (cause) {
    throw new VerificationError('CBOR_MALFORMED', messageOf(cause), { cause });
  }
}

const SCALARS: ReadonlySet<Type> = new Set([
  Type.uint,
  Type.negint,
  Type.bytes,
  Type.string,
  Type.true,
  Type.false,
  Type.null,
]);

/** Compares the items that start at `a` and at `b`. They differ, and neither begins with the other. */
function precedes(bytes: Uint8Array, a: number, b: number): boolean {
  let offset = 0;
  while (bytes[a + offset] === bytes[b + offset]) offset++;
  return (bytes[a + offset] ?? 0) < (bytes[b + offset] ?? 0);
}
