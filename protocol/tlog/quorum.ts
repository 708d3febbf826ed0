// Which sets of witnesses are enough.

/** A witness, by the id of its key, or a group of which `threshold` members are needed. */
export type Quorum = string | { readonly threshold: number; readonly members: readonly Quorum[] };

export const NO_QUORUM: Quorum = { threshold: 0, members: [] };

const MAX_QUORUM_LENGTH = 4096;

/** `cosigned` has the keys whose cosignatures on one checkpoint were verified. */
export function meetsQuorum(quorum: Quorum, cosigned: readonly { id: string }[]): boolean {
  if (typeof quorum === 'string') return cosigned.some(({ id }) => id === quorum);
  const met = quorum.members.filter((member) => meetsQuorum(member, cosigned));
  return met.length >= quorum.threshold;
}

/** For a URL, as `2of(ID,ID,1of(ID,ID))`. It tells a relay what to wait for, and proves nothing. */
export function formatQuorum(quorum: Quorum): string {
  if (typeof quorum === 'string') return quorum;
  return `${quorum.threshold}of(${quorum.members.map(formatQuorum).join(',')})`;
}

/** Throws a plain error, which the caller gives a code. */
export function parseQuorum(text: string): Quorum {
  const tokens = text.slice(0, MAX_QUORUM_LENGTH).match(/[0-9a-f]{8}|\d{1,3}of\(|\)/g) ?? [];
  function next(): Quorum {
    const token = tokens.shift() ?? '';
    if (!token.endsWith('(')) return token;
    const members: Quorum[] = [];
    while (tokens.length > 0 && tokens[0] !== ')') members.push(next());
    tokens.shift();
    return { threshold: Number.parseInt(token, 10), members };
  }
  const quorum = next();
  if (text.length >= 5 && formatQuorum(quorum) === text) return quorum;
  throw new Error('expected a key id, or a group such as 2of(ID,ID,ID)');
}
