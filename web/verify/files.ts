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
  /** Told from the file's own content, never from its name. All in a folder count as bundles. */
  kind: 'bundle' | 'trust' | 'witnesses' | 'body' | 'unreadable';
  inFolder?: boolean;
  /** Why it could not be read. */
  fault?: string;
}

export function givenFile(name: string, bytes: Uint8Array, inFolder = false): GivenFile {
  const text = decodeText(bytes);
  const kind = inFolder ? 'bundle' : kindOf(text ?? '');
  return { name, bytes, digest: toHex(sha256(bytes)), text, kind, inFolder };
}

export function unreadableFile(name: string, fault: string): GivenFile {
  return { name, bytes: new Uint8Array(), digest: '', text: undefined, kind: 'unreadable', fault };
}

/** Whatever looks like a bundle is one, so it cannot also serve as the trust file. */
function kindOf(text: string): GivenFile['kind'] {
  const names = memberNames(text);
  const labelled = names.includes('format') && text.includes('"airlock-bundle"');
  if (labelled || names.includes('inclusion')) return 'bundle';
  if (names.includes('platforms') || names.includes('logKeys')) return 'trust';
  // No line of JSON starts like one of a witness policy.
  return /^[ \t]*(?:quorum|witness)[ \t]/m.test(text) ? 'witnesses' : 'body';
}

/** Also of JSON that is broken, so that a damaged file gets the same answer as from the command. */
export function memberNames(text: string): string[] {
  try {
    return Object.keys(JSON.parse(text));
  } catch {
    return Array.from(text.matchAll(/"(\w{1,32})"\s*:/g), ([, name = '']) => name);
  }
}

/** True if the files get a row each, and not one report. */
export function areMany(files: readonly GivenFile[]): boolean {
  const bundles = files.filter(({ kind }) => kind === 'bundle');
  return bundles.length > 1 || bundles.some(({ inFolder }) => inFolder);
}

/**
 * Files gather until there is a bundle and a trust file. After that, new bundles replace the old
 * with their request and response, and a new trust file replaces the old one.
 */
export function addFiles(
  held: readonly GivenFile[],
  added: readonly GivenFile[],
): { files: GivenFile[]; notes: string[] } {
  const has = (files: readonly GivenFile[], kind: GivenFile['kind']): boolean =>
    files.some((file) => file.kind === kind);
  const checked = has(held, 'bundle') && has(held, 'trust');
  const replaced = (['trust', 'bundle'] as const).filter((kind) => checked && has(added, kind));
  // A witness policy stays, since to drop it would weaken the next verdict.
  const kept = held.filter(
    ({ kind }) => kind === 'witnesses' || !replaced.includes(kind === 'trust' ? 'trust' : 'bundle'),
  );
  const seen = new Set<string | GivenFile>();
  const files = [...kept, ...added].filter((file) => seen.size < seen.add(identityOf(file)).size);
  const gone = held.filter((old) => !seen.has(identityOf(old)));
  const notes = gone
    .filter(({ kind }) => kind === 'trust')
    .map(({ name }) => `The trust file has changed: the earlier one, ${name}, is no longer used.`);
  if (has(gone, 'bundle') && (areMany(held) || areMany(files)))
    notes.push('This verdict is on the bundles that were added last, and not on the earlier ones.');
  return { files, notes };
}

/** A bundle's copy under another name gets its own row, as from the command. */
function identityOf(file: GivenFile): string | GivenFile {
  if (file.kind === 'unreadable') return file;
  return file.kind === 'bundle' ? `${file.digest} ${file.name}` : file.digest;
}
