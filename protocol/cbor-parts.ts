// Deterministic CBOR in parts that `join` puts together. For the few structures that are written for each
// inference, whose layout is fixed, so that they need no encoder to walk and sort them.
import { uint64be } from './bytes.js';
import { encodeCbor } from './cbor.js';

export const MAJOR = { uint: 0, bytes: 2, array: 4, map: 5 } as const;

/** An item's first bytes, in the shortest form (RFC 8949 section 3). */
export function head(major: number, argument: number | bigint): Uint8Array {
  // Exact wherever it decides the size, and much quicker to compare than a bigint.
  const near = Number(argument);
  const size = near < 24 ? 0 : near < 2 ** 8 ? 1 : near < 2 ** 16 ? 2 : near < 2 ** 32 ? 4 : 8;
  if (near < 0 || (size === 8 && argument >= 2 ** 64))
    throw new RangeError(`CBOR cannot hold ${argument}`);
  const bytes = new Uint8Array(1 + size);
  bytes[0] = (major << 5) | (size === 0 ? near : 24 + Math.log2(size));
  if (size === 8) bytes.set(uint64be(BigInt(argument)), 1);
  else for (let at = size, rest = near; at > 0; at--, rest >>>= 8) bytes[at] = rest;
  return bytes;
}

const SHORT_BYTES = Array.from({ length: 65 }, (_, length) => head(MAJOR.bytes, length));

/** The result is shared, so it must not be changed. */
export function bytesHead({ length }: Uint8Array): Uint8Array {
  return SHORT_BYTES[length] ?? head(MAJOR.bytes, length);
}

/** Adds any value that `encodeCbor` takes. Only one that is neither bytes nor a count goes through it. */
export function pushItem(parts: Uint8Array[], value: unknown): void {
  if (value instanceof Uint8Array) parts.push(bytesHead(value), value);
  else parts.push(isUint(value) ? head(MAJOR.uint, value) : encodeCbor(value));
}

function isUint(value: unknown): value is number | bigint {
  return (typeof value === 'bigint' || Number.isSafeInteger(value)) && (value as number) >= 0;
}

// Each array of more than 64 bytes costs an allocation outside V8's heap, and later a sweep.
const SLAB_BYTES = 16_384;
let slab = new ArrayBuffer(0);
let used = 0;

/** As `concat`, but a short result shares its buffer with others, as a Node Buffer does. Not for secrets. */
export function join(parts: readonly Uint8Array[]): Uint8Array {
  let length = 0;
  for (const part of parts) length += part.length;
  if (used + length > slab.byteLength)
    [slab, used] = [new ArrayBuffer(Math.max(length, SLAB_BYTES)), 0];
  const joined = new Uint8Array(slab, used, length);
  used += length;
  let at = 0;
  for (const part of parts) {
    // Most parts are heads, and a call of `set` takes as long as ten stores.
    if (part.length > 8) joined.set(part, at);
    else for (let from = 0; from < part.length; from++) joined[at + from] = part[from] as number;
    at += part.length;
  }
  return joined;
}
