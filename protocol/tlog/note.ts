// Signed notes (c2sp.org/signed-note). The parsers throw plain errors, which callers give a code.
import { base64, concat, fromHex, toHex } from '../bytes.js';
import type { NoteKey } from './keys.js';

const MAX_NOTE_LENGTH = 1 << 18;
const MAX_SIGNATURES = 100;

export interface NoteSignature {
  readonly name: string;
  readonly id: string;
  /** What follows the key's id. */
  readonly bytes: Uint8Array;
}

export interface Note {
  /** What is signed. It ends with a line break. */
  readonly text: string;
  readonly signatures: readonly NoteSignature[];
}

// A byte-order mark stays, so that what is verified is what was given.
const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

function toText(input: string | Uint8Array): string {
  if (input.length > MAX_NOTE_LENGTH) throw new Error(`it is over ${MAX_NOTE_LENGTH} bytes`);
  const text = typeof input === 'string' ? input : decoder.decode(input);
  if (/[^\n\x20-\u{10ffff}]|\p{Cs}/u.test(text))
    throw new Error('it holds a control character, or is not Unicode');
  if (!text.endsWith('\n')) throw new Error('it does not end with a line break');
  return text;
}

export function parseNote(input: string | Uint8Array): Note {
  const whole = toText(input);
  const blank = whole.lastIndexOf('\n\n');
  if (blank < 0 || blank === whole.length - 2) throw new Error('it has no signatures');
  return { text: whole.slice(0, blank + 1), signatures: parseSignatures(whole.slice(blank + 2)) };
}

/** One or more signature lines: the end of a note, or a witness's answer. */
export function parseSignatures(input: string | Uint8Array): NoteSignature[] {
  const lines = toText(input).slice(0, -1).split('\n');
  if (lines.length > MAX_SIGNATURES) throw new Error(`it has over ${MAX_SIGNATURES} signatures`);
  return lines.map((line) => {
    const [, name, encoded = ''] = /^— ([^\p{White_Space}+]+) (\S+)$/u.exec(line) ?? [];
    const bytes = base64.decode(encoded);
    if (name === undefined || bytes.length <= 4) throw new Error('a line is not a signature');
    return { name, id: toHex(bytes.subarray(0, 4)), bytes: bytes.slice(4) };
  });
}

export function formatSignatures(signatures: readonly NoteSignature[]): string {
  return signatures
    .map(({ name, id, bytes }) => `— ${name} ${base64.encode(concat(fromHex(id), bytes))}\n`)
    .join('');
}

export function formatNote({ text, signatures }: Note): string {
  return `${text}\n${formatSignatures(signatures)}`;
}

/** The lines that claim to be by `key`. None is verified yet. */
export function signaturesBy({ signatures }: Note, key: NoteKey): NoteSignature[] {
  return signatures.filter(({ name, id }) => name === key.name && id === key.id);
}
