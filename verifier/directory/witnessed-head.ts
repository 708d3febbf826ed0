// Ties a head of the directory to the witnessed log. Whoever audits that log sees the head, so the
// operator cannot keep a directory without some revocation for one reader.
import { parseEnvelope } from '../../protocol/acta/envelope.js';
import { equal } from '../../protocol/bytes.js';
import { PolicyError, parseAs, VerificationError } from '../../protocol/errors.js';
import { parseJson } from '../../protocol/json.js';
import { logRoot, type RetainedTree } from '../../protocol/kt/log-tree.js';
import { type DirectoryHead, readDirectoryHead } from '../../protocol/tlog/directory-head.js';

/** Throws unless one of `entries` logs the head of `tree`. That they are in the log is the caller's to check. */
export function requireLoggedHead(tree: RetainedTree, entries: readonly Uint8Array[]): void {
  const logged = entries.map(headIn).find(({ size }) => size === tree.size);
  if (logged === undefined) {
    const message = `nothing shows that the directory's head of size ${tree.size} is in the witnessed log`;
    throw new PolicyError('QUORUM_NOT_MET', message);
  }
  if (equal(logged.root, logRoot(tree))) return;
  const message = `the log holds another head of size ${tree.size} than the directory shows`;
  throw new VerificationError('KT_INCONSISTENT', message);
}

function headIn(entry: Uint8Array): DirectoryHead {
  return parseAs('ENTRY_MALFORMED', "the entry for the directory's head", () => {
    const head = readDirectoryHead(parseEnvelope(parseJson(entry)).payload);
    if (head === undefined) throw new Error('it is an envelope of another type');
    return head;
  });
}
