// Tells which of the reader's files is the request and which the response.
import type { AirClaims } from '../../protocol/air/claims.js';
import { equal, toHex, utf8 } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { isSaltedCopy, lacksSalt } from '../../verifier/own-request.js';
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
export function placeBodies(
  files: readonly GivenFile[],
  claims: AirClaims | undefined,
  sent: Uint8Array | undefined,
): Bodies {
  const bodies: Bodies = { given: {}, matched: new Map(), notes: [] };
  for (const file of files) {
    const name =
      sent && isSaltedCopy(sent, file.bytes)
        ? 'request'
        : BODIES.find((one) => claims && toHex(claims[`${one}_hash`]) === file.digest);
    if (name !== undefined) {
      bodies.matched.set(file, name);
      bodies.given[name] ??= file.bytes;
      continue;
    }
    bodies.given[isAnswer(file.text ?? '') ? 'response' : 'request'] = file.bytes;
    if (claims) bodies.notes.push(mismatch(file, claims, sent));
  }
  return bodies;
}

function mismatch(
  { name, text = '' }: GivenFile,
  claims: AirClaims,
  sent: Uint8Array | undefined,
): string {
  const plain = text.replaceAll('\r\n', '\n');
  const forms = [text, plain, plain.trimEnd(), `${plain.trimEnd()}\n`].map(utf8);
  const resaved = forms.some((form) => sent && isSaltedCopy(sent, form))
    ? 'request'
    : BODIES.find((one) => forms.some((form) => equal(sha256(form), claims[`${one}_hash`])));
  if (resaved !== undefined)
    return `The file ${name} has the ${resaved}'s text, saved again with another encoding or line ending. A receipt covers exact bytes, so add the original instead.`;
  return sent === undefined && !isAnswer(text) && lacksSalt(utf8(text))
    ? `The file ${name} cannot be matched: the client adds a random salt to each request, and this bundle no longer holds the request that shows it.`
    : `The file ${name} is neither the request nor the response of this receipt.`;
}

function isAnswer(text: string): boolean {
  if (text.startsWith('data: ')) return true;
  const names = memberNames(text);
  return names.includes('outputs') ? !names.includes('inputs') : names.includes('usage');
}
