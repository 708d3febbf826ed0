// A client puts a random salt first in each request, so a receipt never names its sender's own file.
import type { AirClaims } from '../protocol/air/claims.js';
import { checkHashed } from '../protocol/air/policy.js';
import { equal, utf8 } from '../protocol/bytes.js';
import { VerificationError } from '../protocol/errors.js';
import { SALT_BYTES, SALT_FIELD } from '../protocol/http.js';
import { decodeText } from './text.js';

const HEAD_BYTES = 4096;
const SALT = new RegExp(`^\\{"${SALT_FIELD}_*":"[0-9a-f]{${2 * SALT_BYTES}}"(,?)`);
const OPENING = /^(?:\xef\xbb\xbf)?[ \t\r\n]*\{(?=[ \t\r\n]*(["}]))/;

/** One character for each byte, so that a match's length is a place in the body. */
function head(body: Uint8Array): string {
  return String.fromCharCode(...body.subarray(0, HEAD_BYTES));
}

/** A file's bytes, and the UTF-8 that `airlock infer` sends for them. */
function formsOf(file: Uint8Array): Uint8Array[] {
  const text = decodeText(file);
  return text === undefined ? [file] : [file, utf8(text)];
}

/** True if `sent` is what a client sends for `file`: its salt, then all that follows the file's first brace. */
export function isSaltedCopy(sent: Uint8Array, file: Uint8Array): boolean {
  const salt = SALT.exec(head(sent));
  if (salt === null) return false;
  return formsOf(file).some((form) => {
    const opening = OPENING.exec(head(form));
    if (opening === null || salt[1] !== (opening[1] === '}' ? '' : ',')) return false;
    return equal(sent.subarray(salt[0].length), form.subarray(opening[0].length));
  });
}

/** Compares a request with the hash alone, and says when the salt may be all that differs. */
export function checkLoneRequest(claims: AirClaims, file: Uint8Array): void {
  try {
    checkHashed(claims, 'request', file);
  } catch (cause) {
    const sendable = file instanceof Uint8Array && formsOf(file).some(lacksSalt);
    if (!sendable) throw cause;
    throw new VerificationError(
      'REQUEST_HASH_MISMATCH',
      "the request is not the one that the receipt was signed for. Airlock's client adds a random salt to what it sends, so whether your file was sent can be told only from a bundle that still holds its request",
      { cause },
    );
  }
}

/** True of a JSON object to which a client has not added its salt. */
export function lacksSalt(body: Uint8Array): boolean {
  const start = head(body);
  return OPENING.test(start) && !SALT.test(start);
}
