import { utf8 } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';

/** Paths under `vectors/`, with the text of each file. */
export type VectorFiles = Record<string, string>;

/** Bytes that depend on `name` alone. Keys made from them are public knowledge. */
export function seeded(name: string, length: number = 32): Uint8Array {
  const digest = sha256(utf8(`airlock vector: ${name}`));
  return Uint8Array.from({ length }, (_, at) => digest[at % digest.length] ?? 0);
}

export function jsonFile(value: unknown): string {
  return `${JSON.stringify(value, null, 2)}\n`;
}
