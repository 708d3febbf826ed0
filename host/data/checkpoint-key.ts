// The key that signs the RFC 6962 tree's checkpoints.
import { hkdfSync } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ed25519Signer, type Signer } from '../../protocol/crypto/index.js';
import { InputError } from '../../protocol/errors.js';
import { defaultOrigin, isKeyName, type NoteKey, noteKey } from '../../protocol/tlog/keys.js';
import { readIfPresent, replaceFile } from '../files.js';
import { loadSecret } from '../keys.js';
import { holdsStore } from '../store/open.js';

/** A copy of the origin in the store, which may be a database that `log vkey` has no URL for. */
const ORIGIN_FILE = 'log.origin';

/**
 * The log's key: a note is text and what COSE signs is not, so neither can pass for the other.
 * Witnesses take only Ed25519. From a P-256 key one is derived, so that there is no second secret.
 */
export async function loadCheckpointSigner(folder: string): Promise<Signer> {
  const { signer, secret } = await loadSecret(join(folder, 'log.key'));
  if (signer.algorithm === 'EdDSA') return signer;
  return ed25519Signer(new Uint8Array(hkdfSync('sha256', secret, '', 'airlock-checkpoint-v1', 32)));
}

export function noteOrigin(folder: string, origin: string): Promise<void> {
  return replaceFile(join(folder, ORIGIN_FILE), `${origin}\n`);
}

/** Under `origin`, or by default the one last served. It makes a key only for a new log. */
export async function checkpointKeyIn(folder: string, origin?: string): Promise<NoteKey> {
  const path = join(folder, 'log.key');
  if (!existsSync(path) && (holdsStore(folder) || existsSync(join(folder, 'log.started'))))
    throw new InputError('KEY_INVALID', `the log is in use, but ${path} is missing; restore it`);
  const { publicKey } = await loadCheckpointSigner(folder);
  const name = origin ?? (await lastOrigin(folder)) ?? defaultOrigin(publicKey);
  return noteKey(name, 'log', publicKey);
}

async function lastOrigin(folder: string): Promise<string | undefined> {
  const path = join(folder, ORIGIN_FILE);
  const file = await readIfPresent(path);
  const origin = file && new TextDecoder().decode(file).trim();
  if (origin === undefined || isKeyName(origin)) return origin;
  throw new InputError('STATE_INVALID', `${path} holds no origin; give --log-origin`);
}
