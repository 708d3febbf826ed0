// The keys of signed notes, and their text form, the vkey (c2sp.org/signed-note).
import { base64, concat, toHex, utf8 } from '../bytes.js';
import { sha256 } from '../crypto/index.js';
import type { NamedKey } from '../crypto/jwk.js';

/** Both are Ed25519. The type says which message is signed. */
export const KEY_TYPES = { log: 0x01, witness: 0x04 } as const;

export type KeyRole = keyof typeof KEY_TYPES;

export interface NoteKey {
  /** For a log, its origin. */
  readonly name: string;
  /** Eight hex digits. */
  readonly id: string;
  readonly role: KeyRole;
  readonly publicKey: Uint8Array;
}

/** It also refuses what a terminal would not show as it is. */
export function isKeyName(name: string): boolean {
  return /^[^\s+\p{Cc}\p{Cf}\p{Cs}]+$/u.test(name);
}

export function noteKey(name: string, role: KeyRole, publicKey: Uint8Array): NoteKey {
  const hash = sha256(concat(utf8(`${name}\n`), Uint8Array.of(KEY_TYPES[role]), publicKey));
  return { name, id: toHex(hash.subarray(0, 4)), role, publicKey };
}

export function formatVkey({ name, id, role, publicKey }: NoteKey): string {
  return `${name}+${id}+${base64.encode(concat(Uint8Array.of(KEY_TYPES[role]), publicKey))}`;
}

/** Throws a plain error, which the caller gives a code. */
export function parseVkey(text: string, role: KeyRole): NoteKey {
  const [, name = '', id, encoded = ''] = /^([^+]*)\+([0-9a-f]{8})\+(.+)$/.exec(text) ?? [];
  if (!isKeyName(name)) throw new Error('expected a verifier key, as NAME+ID+BASE64');
  const bytes = base64.decode(encoded);
  if (bytes[0] !== KEY_TYPES[role]) {
    const wanted = `an Ed25519 key of type ${KEY_TYPES[role]}`;
    throw new Error(`a ${role} needs ${wanted}, and this one has type ${bytes[0]}`);
  }
  if (bytes.length !== 33) throw new Error('an Ed25519 key has 32 bytes');
  const key = noteKey(name, role, bytes.slice(1));
  if (key.id !== id)
    throw new Error(`the key's id is ${id}, but its name and bytes give ${key.id}`);
  return key;
}

/** The origin of a log whose operator has chosen none. */
export function defaultOrigin(publicKey: Uint8Array): string {
  return `airlock/${toHex(sha256(publicKey))}`;
}

/**
 * The keys that a trust file's `logKeys` give for checkpoints. A key's `kid` is its origin.
 * Witnesses rule out a fork within one origin only, so a key never stands for more than one.
 */
export function checkpointKeys(logKeys: readonly NamedKey[]): NoteKey[] {
  return logKeys
    .filter(({ algorithm }) => algorithm === 'EdDSA')
    .map(({ kid, publicKey }) => noteKey(kid ?? defaultOrigin(publicKey), 'log', publicKey));
}
