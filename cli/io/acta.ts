// What the Acta commands read.
import { parsePrivateKey } from '../../host/key-file.js';
import type { ActaSigner } from '../../protocol/acta/algorithms.js';
import { parseJwks } from '../../protocol/acta/jwks.js';
import type { ActaKey } from '../../protocol/acta/keys.js';
import { InputError, isRejection } from '../../protocol/errors.js';
import type { IssuerKeys } from '../../verifier/acta/keys.js';
import { readText, readTrust } from './input.js';

export interface KeyFlags {
  jwks?: string;
  trust?: string;
}

export async function readIssuerKeys({ jwks, trust }: KeyFlags): Promise<IssuerKeys> {
  if (jwks !== undefined) return { keys: parseJwks(await readText(jwks)), keySource: 'jwks' };
  if (trust !== undefined)
    return { keys: (await readTrust(trust)).actaKeys, keySource: 'trust-file' };
  throw new InputError(
    'USAGE',
    "give the issuer's keys with --jwks or --trust; a key inside an envelope is never trusted",
  );
}

export async function readPrivateKey(path: string): Promise<ActaSigner & ActaKey> {
  return parsePrivateKey(await readText(path), path);
}

export async function readIfNamed(path: string | undefined): Promise<string | undefined> {
  return path === undefined ? undefined : readText(path);
}

/** For a command that makes something: a fault in its input is no verdict on a proof. */
export async function readAs<T>(path: string, parse: (text: string) => T): Promise<T> {
  const text = await readText(path);
  try {
    return parse(text);
  } catch (cause) {
    if (!isRejection(cause)) throw cause;
    throw new InputError('FILE_UNREADABLE', `${path}: ${cause.message}`, { cause });
  }
}
