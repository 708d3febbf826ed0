// Intel's answer with a TCB info or a QE identity: the document, and beside it its signature.
import * as v from 'valibot';
import { parseAs } from '../errors.js';
import { parseJson } from '../json.js';
import { conform, hexBytes } from '../schema.js';

export interface SignedText {
  text: string;
  signature: Uint8Array;
}

/** The signature covers the member's exact text, which parsing and writing it again could change. */
export function signedMember(answer: string, name: string): SignedText {
  return parseAs('COLLATERAL_MALFORMED', `the answer with "${name}"`, () => {
    const { signature } = conform(v.object({ signature: hexBytes(64, 64) }), parseJson(answer));
    const [, rest = ''] = answer.split(new RegExp(`"${name}"\\s*:\\s*`));
    let depth = 0;
    for (const { 0: token, index } of rest.matchAll(/"(?:[^"\\]|\\.)*"|[{}]/g)) {
      if (token === '{') depth += 1;
      if (token === '}' && --depth === 0) return { text: rest.slice(0, index + 1), signature };
    }
    throw new Error('it has no such object');
  });
}
