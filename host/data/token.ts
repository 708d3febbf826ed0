// The operator's token. It is read at each use, so a new one is in force at once.
import { timingSafeEqual } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import * as v from 'valibot';
import { base64url, toHex, utf8 } from '../../protocol/bytes.js';
import { randomBytes, sha256 } from '../../protocol/crypto/index.js';
import { InputError } from '../../protocol/errors.js';
import { parseJson } from '../../protocol/json.js';
import { conform, hexBytes, uint } from '../../protocol/schema.js';
import { readIfPresent, readOrCreateSecret, replaceOwnedFile } from '../files.js';

export type IsOperator = (token: string) => Promise<boolean>;

const formerSchema = v.object({ sha256: hexBytes(32, 32), until: uint });

export const tokenPath = (folder: string): string => join(folder, 'admin.token');
const formerPath = (folder: string): string => join(folder, 'admin.former.json');
const newToken = (): string => `${base64url.encode(randomBytes(32))}\n`;

function tokenIn(file: Uint8Array | undefined): string | undefined {
  const token = new TextDecoder().decode(file).trim();
  return /^[\x21-\x7e]{16,}$/.test(token) ? token : undefined;
}

/** Makes one if there is none. */
export async function loadToken(folder: string): Promise<string> {
  const path = tokenPath(folder);
  const token = tokenIn(await readOrCreateSecret(path, newToken));
  if (token !== undefined) return token;
  throw new InputError('KEY_INVALID', `${path} must hold one token of 16 or more ASCII characters`);
}

/** Compares hashes, so that the time shows neither the token nor its length. A damaged file admits nobody. */
export function operatorCheck(folder: string, clock: () => number): IsOperator {
  return async (given) => {
    const is = (hash: Uint8Array): boolean => timingSafeEqual(sha256(utf8(given)), hash);
    const token = tokenIn(await readIfPresent(tokenPath(folder)).catch(() => undefined));
    if (token === undefined) return false;
    if (is(sha256(utf8(token)))) return true;
    const former = await readFormer(folder).catch(() => undefined);
    return former !== undefined && clock() < former.until && is(former.sha256);
  };
}

async function readFormer(folder: string): Promise<v.InferOutput<typeof formerSchema> | undefined> {
  const file = await readIfPresent(formerPath(folder));
  return file && conform(formerSchema, parseJson(file));
}

/** The present token goes on until `until`, if that is given. After a crash between the two writes, it is still the token. */
export async function rotateToken(folder: string, until?: number): Promise<void> {
  const present = tokenIn(await readIfPresent(tokenPath(folder)));
  if (until === undefined || present === undefined) await rm(formerPath(folder), { force: true });
  else {
    const former = { sha256: toHex(sha256(utf8(present))), until };
    await replaceOwnedFile(formerPath(folder), `${JSON.stringify(former)}\n`, 0o600);
  }
  await replaceOwnedFile(tokenPath(folder), newToken(), 0o600);
}
