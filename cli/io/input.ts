// The one place where users' files are read and decoded.
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { utf8 } from '../../protocol/bytes.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { decodeText, MAX_FILE_BYTES } from '../../verifier/text.js';
import { parseTrust, type Trust } from '../../verifier/trust.js';
import { decodeBinary, decodePublicKey } from './decode.js';

export { decodeBinary, decodeText };

let stdinRead = false;

/** The exact bytes of a file of any size, or of standard input for `-`. */
export async function* readChunks(path: string): AsyncGenerator<Uint8Array, void, void> {
  if (path === '-' && stdinRead)
    throw new InputError('USAGE', 'only one file can come from standard input');
  stdinRead ||= path === '-';
  try {
    yield* path === '-' ? process.stdin : createReadStream(path);
  } catch (cause) {
    throw new InputError('FILE_UNREADABLE', `cannot read ${path}: ${messageOf(cause)}`, { cause });
  }
}

/** As {@link readChunks}, whole. */
export async function readBytes(path: string): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of readChunks(path)) {
    length += chunk.length;
    if (length > MAX_FILE_BYTES)
      throw new InputError(
        'FILE_UNREADABLE',
        `cannot read ${path}: it is over ${MAX_FILE_BYTES} bytes`,
      );
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

export async function readText(path: string): Promise<string> {
  const text = decodeText(await readBytes(path));
  if (text !== undefined) return text;
  throw new InputError(
    'FILE_UNREADABLE',
    `${path} is not text in UTF-8 or UTF-16; save it as UTF-8`,
  );
}

export async function readBinary(path: string): Promise<Uint8Array> {
  return decodeBinary(await readBytes(path));
}

/** An Ed25519 public key, from a flag that holds either the key or the name of its file. */
export async function readPublicKey(flag: string): Promise<Uint8Array> {
  const isFile = flag === '-' || (await stat(flag).catch(() => undefined)) !== undefined;
  // The key itself comes first: a file that is named after a key must not stand in for it.
  try {
    return decodePublicKey(utf8(flag), { raw: false });
  } catch (cause) {
    if (!isFile) throw keyError('the key names no file, and', cause);
  }
  const bytes = await readBytes(flag);
  try {
    return decodePublicKey(bytes, { raw: true });
  } catch (cause) {
    throw keyError(`the key in ${flag} is unusable:`, cause);
  }
}

function keyError(subject: string, cause: unknown): InputError {
  return new InputError('KEY_INVALID', `${subject} ${messageOf(cause)}`, { cause });
}

export async function readTrust(path: string): Promise<Trust> {
  return parseTrust(await readText(path));
}
