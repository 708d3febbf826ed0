// The file that names a log's witnesses, and how many are enough (c2sp.org/tlog-policy).
import { equal } from '../bytes.js';
import { InputError, messageOf } from '../errors.js';
import { type KeyRole, type NoteKey, parseVkey } from './keys.js';
import { NO_QUORUM, type Quorum } from './quorum.js';

/** Of logs, of witnesses and of groups. A note has room for all of their signatures. */
const MAX_ITEMS = 64;

export interface PolicyWitness {
  /** What the policy calls it. */
  readonly name: string;
  readonly key: NoteKey;
  readonly url?: string | undefined;
}

export interface WitnessPolicy {
  /** May be empty, where the log is known from elsewhere. */
  readonly logs: readonly NoteKey[];
  readonly witnesses: readonly PolicyWitness[];
  readonly quorum: Quorum;
}

interface Reading {
  logs: NoteKey[];
  witnesses: PolicyWitness[];
  quorum?: Quorum;
  /** Witnesses and groups. */
  named: Map<string, Quorum>;
  members: Set<string>;
}

/** `subject` names the file in an error. */
export function parseWitnessPolicy(
  file: string | Uint8Array,
  subject: string = 'the witness policy',
): WitnessPolicy {
  const text = typeof file === 'string' ? file : new TextDecoder().decode(file);
  const reading: Reading = { logs: [], witnesses: [], named: new Map(), members: new Set() };
  for (const [number, line] of text.split('\n').entries()) {
    try {
      readLine(reading, line);
    } catch (cause) {
      const message = `${subject} is invalid: line ${number + 1}: ${messageOf(cause)}`;
      throw new InputError('POLICY_INVALID', message, { cause });
    }
  }
  const { logs, witnesses, quorum } = reading;
  if (quorum !== undefined) return { logs, witnesses, quorum };
  throw new InputError('POLICY_INVALID', `${subject} is invalid: it has no "quorum" line`);
}

function readLine(reading: Reading, line: string): void {
  if (line.includes('\r')) throw new Error('it holds a carriage return; end lines with LF alone');
  if (/[^\t\x20-\x7e\x80-\u{10ffff}]/u.test(line)) throw new Error('it holds a control character');
  const [keyword, ...items] = line.split(/[ \t]+/).filter((item) => item !== '');
  if (keyword === undefined || keyword.startsWith('#')) return;
  // Two names that differ only in such bytes would be read as one.
  if (line.includes('\ufffd')) throw new Error('it is not UTF-8');
  if (keyword === 'log') readLog(reading, items);
  else if (keyword === 'witness') readWitness(reading, items);
  else if (keyword === 'group') readGroup(reading, items);
  else if (keyword === 'quorum') readQuorum(reading, items);
  else throw new Error('expected "log", "witness", "group" or "quorum"');
}

function readLog({ logs }: Reading, [vkey, ...rest]: string[]): void {
  if (vkey === undefined || rest.length > 1) throw new Error('expected: log VKEY [URL]');
  logs.push(newKey(vkey, 'log', logs));
}

function readWitness(reading: Reading, [name = '', vkey, url, ...rest]: string[]): void {
  if (vkey === undefined || rest.length > 0) throw new Error('expected: witness NAME VKEY [URL]');
  const known = reading.witnesses.map(({ key }) => key);
  const key = newKey(vkey, 'witness', known);
  define(reading, name, key.id);
  reading.witnesses.push({ name, key, url });
}

function readGroup(reading: Reading, [name = '', count = '', ...names]: string[]): void {
  if (names.length === 0) throw new Error('expected: group NAME all|any|NUMBER MEMBER...');
  const threshold = count === 'all' ? names.length : count === 'any' ? 1 : Number(count);
  if (!/^(?:all|any|\d+)$/.test(count) || threshold < 1 || threshold > names.length)
    throw new Error(`the threshold must be "all", "any" or a number from 1 to ${names.length}`);
  if (reading.named.size - reading.witnesses.length >= MAX_ITEMS)
    throw new Error(`there are over ${MAX_ITEMS} groups`);
  const members = names.map((member) => {
    if (reading.members.has(member)) throw new Error(`${quote(member)} is in a group already`);
    reading.members.add(member);
    return lookUp(reading, member);
  });
  define(reading, name, { threshold, members });
}

function readQuorum(reading: Reading, [name, ...rest]: string[]): void {
  if (name === undefined || rest.length > 0) throw new Error('expected: quorum NAME');
  if (reading.quorum !== undefined) throw new Error('it is a second "quorum" line');
  reading.quorum = name === 'none' ? NO_QUORUM : lookUp(reading, name);
}

/** A quorum counts ids, so each must stand for one public key, and each key have one. */
function newKey(vkey: string, role: KeyRole, known: readonly NoteKey[]): NoteKey {
  const key = parseVkey(vkey, role);
  if (known.some(({ id, publicKey }) => id === key.id || equal(publicKey, key.publicKey)))
    throw new Error(`an earlier ${role} has the same public key or key id`);
  if (known.length >= MAX_ITEMS) throw new Error(`there are over ${MAX_ITEMS} "${role}" lines`);
  return key;
}

function define({ named }: Reading, name: string, quorum: Quorum): void {
  if (name === 'none' || named.has(name)) throw new Error(`the name ${quote(name)} is taken`);
  named.set(name, quorum);
}

function lookUp({ named }: Reading, name: string): Quorum {
  const quorum = named.get(name);
  if (quorum !== undefined) return quorum;
  throw new Error(`no witness or group above this line is called ${quote(name)}`);
}

function quote(name: string): string {
  return JSON.stringify(name.slice(0, 80));
}
