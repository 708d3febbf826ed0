// A policy on disk: one Cedar file, or a folder of them with an optional access.json.
import { readdir, readFile, realpath, stat } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { fromUtf8, toHex } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { canonicalJson } from '../../protocol/json.js';

export const SETTINGS_FILE = 'access.json';

export interface PolicyFile {
  name: string;
  text: string;
  /** Of the bytes on disk, in hex. */
  sha256: string;
}

/** Each file is read once, so the digest covers exactly what is enforced. Sorted by name. */
export async function readPolicyFiles(path: string): Promise<PolicyFile[]> {
  try {
    // Resolved once, so that swapping a symbolic link never mixes two versions.
    const real = await realpath(path);
    if (!(await stat(real)).isDirectory()) return [await readOne(real, basename(path))];
    const names = (await readdir(real)).filter(isPolicyFile).sort();
    if (names.every((name) => name === SETTINGS_FILE)) throw new Error('it has no .cedar file');
    return await Promise.all(names.map((name) => readOne(join(real, name), name)));
  } catch (cause) {
    const message = `cannot read the policy at ${path}: ${messageOf(cause)}`;
    throw new InputError('POLICY_INVALID', message, { cause });
  }
}

export function policyDigest(files: readonly PolicyFile[]): string {
  const manifest = {
    construction: 'acta-policy-digest-v1',
    engine: 'cedar',
    files: files.map((file) => ({ name: file.name, sha256: file.sha256 })),
  };
  return `sha256:${toHex(sha256(canonicalJson(manifest)))}`;
}

/** `before` is the file's text up to the fault. */
export function faultAt({ name }: PolicyFile, before: string, message: string): InputError {
  return new InputError('POLICY_INVALID', `${name}:${before.split('\n').length}: ${message}`);
}

/** Editors keep their locks and backups under names that begin with a dot. */
function isPolicyFile(name: string): boolean {
  return name === SETTINGS_FILE || /^[^.].*\.cedar$/i.test(name);
}

async function readOne(path: string, name: string): Promise<PolicyFile> {
  const bytes = await readFile(path);
  try {
    if (bytes.includes(0)) throw new Error('it looks like UTF-16');
    return { name, text: fromUtf8(bytes), sha256: toHex(sha256(bytes)) };
  } catch (cause) {
    throw new Error(`${name} is not UTF-8 text; save it as UTF-8`, { cause });
  }
}
