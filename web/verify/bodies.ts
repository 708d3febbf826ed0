// Tells which of the reader's files is the request and which the response.
import type { AirClaims } from '../../protocol/air/claims.js';
import { equal, toHex, utf8 } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { type GivenFile, memberNames } from './files.js';

const BODIES = ['request', 'response'] as const;
export type BodyName = (typeof BODIES)[number];

export interface Bodies {
  /** For the verifier to compare. */
  given: Partial<Record<BodyName, Uint8Array>>;
  matched: Map<GivenFile, BodyName>;
  notes: string[];
}

/** A file that matches neither hash displaces one that does, so that the verifier sees it and fails. */
export function placeBodies(files: readonly GivenFile[], claims: AirClaims | undefined): Bodies {
  const bodies: Bodies = { given: {}, matched: new Map(), notes: [] };
  for (const file of files) {
    const name = BODIES.find((one) => claims && toHex(claims[`${one}_hash`]) === file.digest);
    if (name !== undefined) {
      bodies.matched.set(file, name);
      bodies.given[name] ??= file.bytes;
      continue;
    }
    const names = memberNames(file.text ?? '');
    const answers = names.includes('outputs') ? !names.includes('inputs') : names.includes('usage');
    bodies.given[answers ? 'response' : 'request'] = file.bytes;
    if (claims) bodies.notes.push(mismatch(file, claims));
  }
  return bodies;
}

function mismatch({ name, text = '' }: GivenFile, claims: AirClaims): string {
  const plain = text.replaceAll('\r\n', '\n');
  const forms = [text, plain, plain.trimEnd(), `${plain.trimEnd()}\n`];
  const hashes = forms.map((form) => sha256(utf8(form)));
  const resaved = BODIES.find((one) => hashes.some((hash) => equal(hash, claims[`${one}_hash`])));
  return resaved === undefined
    ? `The file ${name} is neither the request nor the response of this receipt.`
    : `The file ${name} has the ${resaved}'s text, saved again with another encoding or line ending. A receipt covers exact bytes, so add the original instead.`;
}
