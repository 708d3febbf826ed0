import { bytesToHex, concatBytes, hexToBytes } from '@noble/hashes/utils.js';

export { base64, base64urlnopad as base64url } from '@scure/base';
export { concatBytes as concat, hexToBytes as fromHex };

export const EMPTY: Uint8Array = new Uint8Array(0);

const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { fatal: true });

export function utf8(text: string): Uint8Array {
  return encoder.encode(text);
}

/** Drops a byte-order mark, and throws on bytes that are not UTF-8. */
export function fromUtf8(bytes: Uint8Array): string {
  return decoder.decode(bytes);
}

const DIGITS = encoder.encode('0123456789abcdef');

/** Gives one flat string, where joining digits would make a tree of them. */
export function toHex(bytes: Uint8Array): string {
  if (!(bytes instanceof Uint8Array) || bytes.length > 1024) return bytesToHex(bytes);
  const codes = new Array<number>(2 * bytes.length);
  for (let at = 0; at < bytes.length; at++) {
    codes[2 * at] = DIGITS[(bytes[at] as number) >> 4] as number;
    codes[2 * at + 1] = DIGITS[(bytes[at] as number) & 15] as number;
  }
  return String.fromCharCode(...codes);
}

/** Not constant-time: for public values only. */
export function equal(a: Uint8Array, b: Uint8Array): boolean {
  if (a.length !== b.length) return false;
  for (let at = 0; at < a.length; at++) if (a[at] !== b[at]) return false;
  return true;
}

export function isZero(bytes: Uint8Array): boolean {
  for (const byte of bytes) if (byte !== 0) return false;
  return true;
}

// A view of a new small array would make V8 move it off its heap, which costs ten times as much.
const scratch = new Uint8Array(8);
const scratchView = view(scratch);

export function uint32be(value: number): Uint8Array {
  scratchView.setUint32(0, value);
  return scratch.slice(0, 4);
}

export function uint64be(value: bigint): Uint8Array {
  scratchView.setBigUint64(0, value);
  return scratch.slice();
}

export function view(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}
