// Section 9.5: a key among the signed fields is never used, and must be the one that signed.
import { base58, base64, base64nopad, base64url, base64urlnopad, hex } from '@scure/base';
import * as v from 'valibot';
import { equal } from '../bytes.js';
import { isJsonObject, type JsonObject, type JsonValue } from '../json.js';
import { foreignJwkSchema } from './jwks.js';
import type { ActaKey } from './keys.js';

export const CARRIERS = ['public_key', 'verification_key', 'verification_jwk'] as const;

/** The draft names no encoding. These are the ones that its author's tools write or read. */
const ENCODINGS = [base64, base64nopad, base64url, base64urlnopad];

function isKey(value: JsonValue, { publicKey }: ActaKey): boolean {
  if (isJsonObject(value)) {
    const { success, output } = v.safeParse(foreignJwkSchema, value);
    return success && equal(output.publicKey, publicKey);
  }
  if (typeof value !== 'string') return false;
  return (
    value.toLowerCase() === hex.encode(publicKey) ||
    ENCODINGS.some(({ encode }) => encode(publicKey) === value) ||
    (publicKey.length <= 65 && base58.encode(publicKey) === value)
  );
}

/** The first member of `fields` that carries another key than `key`. */
export function otherKeyIn(fields: JsonObject, key: ActaKey): string | undefined {
  return CARRIERS.find((name) => {
    const value = fields[name] ?? null;
    return value !== null && !isKey(value, key);
  });
}
