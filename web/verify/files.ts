// The reader's files: what each is for, and which of them a new one replaces.
import { toHex } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { decodeText } from '../../verifier/text.js';

export interface GivenFile {
  name: string;
  bytes: Uint8Array;
  /** SHA-256, in hex. */
  digest: string;
  text: string | undefined;
  /** Told from the file's own content, never from its name or from another file. */
  kind: 'bundle' | 'trust' | 'body' | 'unreadable';
  /** Why it could not be read. */
  fault?: string;
}

export function givenFile(name: string, bytes: Uint8Array): GivenFile {
  const text = decodeText(bytes);
  return { name, bytes, digest: toHex(sha256(bytes)), text, kind: kindOf(text ?? '') };
}

export function unreadableFile(name: string, fault: string): GivenFile {
  return { name, bytes: new Uint8Array(), digest: '', text: undefined, kind: 'unreadable', fault };
}

/** Whatever looks like a bundle is one, so it cannot also serve as the trust file. */
function kindOf(text: string): GivenFile['kind'] {
  const names = memberNames(text);
  const labelled = names.includes('format') && text.includes('"airlock-bundle"');
  if (labelled || names.includes('inclusion')) return 'bundle';
  return names.includes('platforms') || names.includes('logKeys') ? 'trust' : 'body';
}

/** Also of JSON that is broken, so that a damaged file gets the same answer as from the command. */
export function memberNames(text: string): string[] {
  try {
    return Object.keys(JSON.parse(text));
  } catch {
    return Array.from(text.matchAll(/"(\w{1,32})"\s*:/g), ([, name = '']) => name);
  }
}

/**
 * A new bundle replaces the old one, with its request and response. A new trust file replaces one
 * that has had its bundle. One that still waits for it is never displaced by what comes with it.
 */
export function addFiles(
  held: readonly GivenFile[],
  added: readonly GivenFile[],
): { files: GivenFile[]; notes: string[] } {
  const has = (files: readonly GivenFile[], kind: GivenFile['kind']): boolean =>
    files.some((file) => file.kind === kind);
  const replaced = ({ kind }: GivenFile): boolean =>
    has(held, 'bundle') && has(added, kind === 'trust' ? 'trust' : 'bundle');
  const all = [...held.filter((file) => !replaced(file)), ...added];
  const files = all.filter((file, at) => all.findIndex((other) => same(file, other)) === at);
  const notes = held
    .filter((old) => old.kind === 'trust' && !files.some((file) => same(old, file)))
    .map(({ name }) => `The trust file has changed: the earlier one, ${name}, is no longer used.`);
  return { files, notes };
}

function same(a: GivenFile, b: GivenFile): boolean {
  return a === b || (a.kind !== 'unreadable' && a.digest === b.digest);
}
