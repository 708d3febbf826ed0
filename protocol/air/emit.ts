import { encodeCbor } from '../cbor.js';
import { ALGORITHM, encodeSign1, HEADER, toBeSigned } from '../cose/sign1.js';
import type { Random, Signer } from '../crypto/index.js';
import { InputError } from '../errors.js';
import {
  AIR_PROFILE,
  type AirClaims,
  CLAIM_KEYS,
  type ClaimName,
  CONTENT_TYPE_CWT,
} from './claims.js';

const PROTECTED = encodeCbor(
  new Map<number, number>([
    [HEADER.alg, ALGORITHM.EdDSA],
    [HEADER.contentType, CONTENT_TYPE_CWT],
  ]),
);

/** Signs an AIR v1 receipt. The same claims and key always give the same bytes. */
export function emitReceipt(claims: AirClaims, signer: Signer): Uint8Array {
  if (signer.algorithm !== 'EdDSA') {
    throw new InputError('UNSUPPORTED_ALGORITHM', 'AIR v1 receipts are signed with Ed25519 only');
  }
  const named = { ...claims, eat_profile: AIR_PROFILE };
  const map = new Map<number, unknown>();
  for (const name of Object.keys(CLAIM_KEYS) as ClaimName[]) {
    if (named[name] !== undefined) map.set(CLAIM_KEYS[name], named[name]);
  }
  const payload = encodeCbor(map);
  const signature = signer.sign(toBeSigned(PROTECTED, payload));
  return encodeSign1({ protectedBytes: PROTECTED, unprotected: new Map(), payload, signature });
}

/** A UUID v4 as 16 bytes (RFC 9562 section 5.4). */
export function newCti(random: Random): Uint8Array {
  return random(16).map((byte, index) => {
    if (index === 6) return (byte & 0x0f) | 0x40;
    return index === 8 ? (byte & 0x3f) | 0x80 : byte;
  });
}
