// The index's numbers have 48 bits, which a JavaScript number holds exactly.

export const NUMBER_BYTES = 6;

/** Big-endian, so that a table's order is the numbers'. */
export function numbers(...values: number[]): Buffer {
  const bytes = Buffer.allocUnsafe(NUMBER_BYTES * values.length);
  let at = 0;
  for (const value of values) at = bytes.writeUIntBE(value, at, NUMBER_BYTES);
  return bytes;
}

export function numberAt(bytes: Uint8Array, offset: number): number {
  let value = 0;
  for (let at = offset; at < offset + NUMBER_BYTES; at++) value = value * 256 + (bytes[at] ?? 0);
  return value;
}
