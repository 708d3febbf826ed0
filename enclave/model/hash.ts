// AIR's three model hash schemes, over the bytes that were read.
import { createHash } from 'node:crypto';
import type { ModelHashScheme } from '../../protocol/air/claims.js';
import { toHex, utf8 } from '../../protocol/bytes.js';
import type { ModelContents } from './contents.js';

/** OpenSSL takes less than 2 GiB in one call. */
const STEP_BYTES = 1 << 30;

export function hashModel(
  { files }: Pick<ModelContents, 'files'>,
  scheme: ModelHashScheme,
): Uint8Array {
  const sorted = [...files].sort(([a], [b]) => Buffer.compare(utf8(a), utf8(b)));
  if (scheme === 'sha256-manifest') {
    // What `sha256sum` prints for the files, so that anyone can reproduce the hash.
    return digest(sorted.map(([name, bytes]) => utf8(`${toHex(digest([bytes]))}  ${name}\n`)));
  }
  if (scheme === 'sha256-single' && files.size > 1) {
    const names = sorted.map(([name]) => name).join(', ');
    throw new Error(`sha256-single covers one file, and the model has ${files.size}: ${names}`);
  }
  return digest(sorted.map(([, bytes]) => bytes));
}

function digest(parts: readonly Uint8Array[]): Uint8Array {
  const hash = createHash('sha256');
  for (const part of parts) {
    for (let at = 0; at < part.length; at += STEP_BYTES)
      hash.update(part.subarray(at, at + STEP_BYTES));
  }
  return new Uint8Array(hash.digest());
}
