// The signed head of the RFC 6962 tree (c2sp.org/tlog-checkpoint).

import { base64, utf8 } from '../bytes.js';
import type { Signer } from '../crypto/index.js';
import { verifyRecurring } from '../crypto/recurring.js';
import { parseAs, VerificationError } from '../errors.js';
import type { NoteKey } from './keys.js';
import { type Note, parseNote, signaturesBy } from './note.js';
import type { TreeHead } from './proofs.js';

export const TREE_CHECKPOINT_PATH = '/tlog/checkpoint';

/** `formatNote` gives it back as it was read, with every signature. */
export interface TreeCheckpoint extends TreeHead, Note {
  readonly origin: string;
}

/** A size as C2SP writes it: decimal, with no leading zero, and below 2^64. */
export function parseTreeSize(text: string): bigint {
  if (/^(?:0|[1-9]\d{0,19})$/.test(text) && BigInt(text) < 1n << 64n) return BigInt(text);
  throw new Error('the size is not a decimal number below 2^64');
}

/** The key's name is the origin. */
export function signTreeCheckpoint(
  { size, root }: TreeHead,
  { name, id }: NoteKey,
  signer: Signer,
): TreeCheckpoint {
  const text = `${name}\n${size}\n${base64.encode(root)}\n`;
  const signatures = [{ name, id, bytes: signer.sign(utf8(text)) }];
  return { origin: name, size, root, text, signatures };
}

/** Verifies nothing. */
export function parseTreeCheckpoint(input: string | Uint8Array): TreeCheckpoint {
  return parseAs('PROOF_MALFORMED', 'the checkpoint', () => {
    const note = parseNote(input);
    const lines = note.text.slice(0, -1).split('\n');
    const [origin = '', size = '', encoded] = lines;
    if (encoded === undefined || lines.includes(''))
      throw new Error('it needs an origin, a size and a root, and no empty line');
    const root = base64.decode(encoded);
    if (root.length !== 32) throw new Error('the root does not have 32 bytes');
    return { ...note, origin, size: parseTreeSize(size), root };
  });
}

/** Throws unless one of `keys`, whose name is the origin, signed it. Cosignatures are not checked. */
export function verifyTreeCheckpoint(
  input: string | Uint8Array,
  keys: readonly NoteKey[],
): TreeCheckpoint {
  const checkpoint = parseTreeCheckpoint(input);
  const verdicts = keys
    .filter(({ role, name }) => role === 'log' && name === checkpoint.origin)
    .flatMap((key) =>
      signaturesBy(checkpoint, key).map(({ bytes }) =>
        verifyRecurring(
          { algorithm: 'EdDSA', publicKey: key.publicKey },
          bytes,
          utf8(checkpoint.text),
        ),
      ),
    );
  if (verdicts.length > 0 && !verdicts.includes(false)) return checkpoint;
  const origin = JSON.stringify(checkpoint.origin.slice(0, 200));
  throw new VerificationError(
    'CHECKPOINT_INVALID',
    verdicts.length > 0
      ? "the log's signature on the checkpoint is wrong"
      : `no key that is trusted for the origin ${origin} signed the checkpoint`,
  );
}
