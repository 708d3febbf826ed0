// A log's keys over time: log.key, then log.2.key and so on. The last signs. log.next.key is one
// that clients are being given, and signs nothing yet. Each step of a rotation is one rename.
import { existsSync, readFileSync } from 'node:fs';
import { rename } from 'node:fs/promises';
import { join } from 'node:path';
import * as v from 'valibot';
import { equal, utf8 } from '../../protocol/bytes.js';
import { decodeCbor, encodeCbor } from '../../protocol/cbor.js';
import type { Signer } from '../../protocol/crypto/index.js';
import type { NamedKey } from '../../protocol/crypto/jwk.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { bytes, conform } from '../../protocol/schema.js';
import { defaultOrigin } from '../../protocol/tlog/keys.js';
import { replaceOwnedFile, syncFolder } from '../files.js';
import { loadSigner, newPrivateKey, parseSigner } from '../keys.js';
import type { Store, StoreReader } from '../store/store.js';

/** The record with the public keys after the first, in their order. */
const LATER_KEYS: Uint8Array = utf8('log-keys');
const NEXT = 'log.next.key';

export const LOG_KEY_FILE: RegExp = /^log(?:\.\d+)?\.key$/;

const laterPath = (folder: string, at: number): string => join(folder, `log.${at + 2}.key`);

function readKey(path: string): Signer {
  try {
    return parseSigner(readFileSync(path), path);
  } catch (cause) {
    if (cause instanceof InputError) throw cause;
    throw new InputError('FILE_UNREADABLE', `cannot read ${path}: ${messageOf(cause)}`, { cause });
  }
}

/** Checkpoints are signed with these too, and a note takes only Ed25519. */
function readLaterKey(path: string): Signer {
  const key = readKey(path);
  if (key.algorithm === 'EdDSA') return key;
  throw new InputError('KEY_INVALID', `${path} must be an Ed25519 key`);
}

function laterKeys(folder: string): Signer[] {
  const keys: Signer[] = [];
  while (existsSync(laterPath(folder, keys.length)))
    keys.push(readLaterKey(laterPath(folder, keys.length)));
  return keys;
}

/** A copy or a restore can leave a key here that has since taken over. */
function nextKey(folder: string): Signer | undefined {
  if (!existsSync(join(folder, NEXT))) return undefined;
  const next = readLaterKey(join(folder, NEXT));
  const used = [readKey(join(folder, 'log.key')), ...laterKeys(folder)];
  return used.some(({ publicKey }) => equal(publicKey, next.publicKey)) ? undefined : next;
}

/** `listed`, and each key after the first that the folder has now. A key's `kid` is its origin. */
export function withLaterKeys(
  listed: readonly NamedKey[],
  folder: string,
  origin: string,
): NamedKey[] {
  const later = [...laterKeys(folder), nextKey(folder) ?? []].flat();
  return [
    ...listed.filter((key) => !later.some(({ publicKey }) => equal(publicKey, key.publicKey))),
    ...later.map(({ algorithm, publicKey }) => ({
      algorithm,
      publicKey,
      kid: origin === defaultOrigin(publicKey) ? undefined : origin,
    })),
  ];
}

/** The newest key after the first, whether it signs yet or not. */
export function newestKey(folder: string): Signer | undefined {
  return nextKey(folder) ?? laterKeys(folder).at(-1);
}

/** Makes the next key, unless there is one. */
export async function announceKey(folder: string): Promise<void> {
  if (!nextKey(folder)) await replaceOwnedFile(join(folder, NEXT), newPrivateKey(), 0o600);
}

/** Has the next key sign from the relay's next start on, and gives its file. */
export async function activateKey(folder: string): Promise<string> {
  if (!nextKey(folder)) {
    const message = 'no key is waiting. Make one without --activate, and give it to clients first';
    throw new InputError('USAGE', message);
  }
  const path = laterPath(folder, laterKeys(folder).length);
  await rename(join(folder, NEXT), path);
  await syncFolder(folder);
  return path;
}

/** Those of the folder's later keys that `store` has been signed with. Throws if it lacks one. */
export async function usedKeys(folder: string, store: StoreReader): Promise<Signer[]> {
  const record = await store.record(LATER_KEYS);
  const own = laterKeys(folder);
  return (record ? conform(v.array(bytes()), decodeCbor(record)) : []).map((publicKey, at) => {
    const key = own[at];
    if (key && equal(key.publicKey, publicKey)) return key;
    const fault = `${laterPath(folder, at)} is ${key ? 'another' : 'missing'}`;
    const message = `the log's key has been rotated, and ${fault}; restore it, or copy it from a relay that shares the log`;
    throw new InputError('KEY_INVALID', message);
  });
}

/** The folder's later keys. From now on, no relay starts on `store` without them. */
export async function claimLaterKeys(folder: string, store: Store): Promise<Signer[]> {
  const own = await Promise.all(
    laterKeys(folder).map((_, at) => loadSigner(laterPath(folder, at))),
  );
  // A damaged one stops the relay here, before it has opened anything.
  nextKey(folder);
  await store.update(async (log) => {
    if ((await usedKeys(folder, log)).length === own.length) return {};
    return { records: [[LATER_KEYS, encodeCbor(own.map(({ publicKey }) => publicKey))]] };
  });
  return own;
}
