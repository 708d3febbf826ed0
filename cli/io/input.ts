// The one place where users' files are read and decoded.
import { createReadStream } from 'node:fs';
import { InputError, messageOf } from '../../protocol/errors.js';
import { parseTrust, type Trust } from '../../verifier/trust.js';

const MAX_FILE_BYTES = 128 << 20;

let stdinRead = false;

/** The exact bytes of a file, or of standard input for `-`. */
export async function readBytes(path: string): Promise<Uint8Array> {
  if (path === '-' && stdinRead)
    throw new InputError('USAGE', 'only one file can come from standard input');
  stdinRead ||= path === '-';
  const chunks: Buffer[] = [];
  let length = 0;
  try {
    for await (const chunk of path === '-' ? process.stdin : createReadStream(path)) {
      length += chunk.length;
      if (length > MAX_FILE_BYTES) throw new Error(`it is over ${MAX_FILE_BYTES} bytes`);
      chunks.push(chunk);
    }
  } catch (cause) {
    throw new InputError('FILE_UNREADABLE', `cannot read ${path}: ${messageOf(cause)}`, { cause });
  }
  return Buffer.concat(chunks);
}

/** UTF-8 or UTF-16, with or without a byte-order mark. Gives undefined for anything else. */
export function decodeText(bytes: Uint8Array): string | undefined {
  const [first, second] = bytes;
  let encoding = 'utf-8';
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) encoding = 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) encoding = 'utf-16be';
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

export async function readText(path: string): Promise<string> {
  const text = decodeText(await readBytes(path));
  if (text === undefined)
    throw new InputError('FILE_UNREADABLE', `${path} is not text in UTF-8 or UTF-16`);
  return text;
}

/** Binary data as it stands, or decoded from hex, base64, base64url or PEM. */
export function decodeBinary(bytes: Uint8Array): Uint8Array {
  const text = decodeText(bytes)?.replace(/-----(?:BEGIN|END) [A-Z\d ]+-----|\s/g, '') ?? '';
  const hex = text.replace(/^0x/i, '');
  if (/^[\da-f]+$/i.test(hex) && hex.length % 2 === 0) return Buffer.from(hex, 'hex');
  return /^[\w+/-]+={0,2}$/.test(text) ? Buffer.from(text, 'base64') : bytes;
}

export async function readBinary(path: string): Promise<Uint8Array> {
  return decodeBinary(await readBytes(path));
}

export async function readTrust(path: string): Promise<Trust> {
  return parseTrust(await readText(path));
}
