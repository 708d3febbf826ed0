import { concat } from '../bytes.js';
import { encodeCbor } from '../cbor.js';
import { head, join, MAJOR, pushItem } from '../cbor-parts.js';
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

/**
 * Signs an AIR v1 receipt. The same claims and key always give the same bytes.
 * @example
 * ```js
 * import { emitReceipt } from 'airlock-tee/air';
 * const receipt = emitReceipt({ ...claims, iat: Math.floor(Date.now() / 1000) }, signer);
 * ```
 */
export function emitReceipt(claims: AirClaims, signer: Signer): Uint8Array {
  return receiptEmitter(claims, signer)({});
}

/** For many receipts that have the claims `shared` in common, which it encodes only once. */
export function receiptEmitter<Shared extends Partial<AirClaims>>(
  shared: Shared,
  signer: Signer,
): (own: Omit<AirClaims, keyof Shared>) => Uint8Array {
  if (signer.algorithm !== 'EdDSA') {
    throw new InputError('UNSUPPORTED_ALGORITHM', 'AIR v1 receipts are signed with Ed25519 only');
  }
  const fixed: Partial<Record<ClaimName, unknown>> = { ...shared, eat_profile: AIR_PROFILE };
  const slots = (Object.keys(CLAIM_KEYS) as ClaimName[]).map((name) => {
    const key = encodeCbor(CLAIM_KEYS[name]);
    return {
      name,
      key,
      pair: fixed[name] === undefined ? undefined : concat(key, encodeCbor(fixed[name])),
    };
  });

  return (own: Partial<Record<ClaimName, unknown>>) => {
    const parts: Uint8Array[] = [];
    let count = 0;
    for (const { name, key, pair } of slots) {
      const value = pair ?? own[name];
      if (value === undefined) continue;
      count += 1;
      if (pair) parts.push(pair);
      else {
        parts.push(key);
        pushItem(parts, value);
      }
    }
    const payload = join([head(MAJOR.map, count), ...parts]);
    const signature = signer.sign(toBeSigned(PROTECTED, payload));
    return encodeSign1({ protectedBytes: PROTECTED, unprotected: new Map(), payload, signature });
  };
}

/**
 * A UUID v4 as 16 bytes (RFC 9562 section 5.4).
 * @example
 * ```js
 * import { newCti } from 'airlock-tee/air';
 * const cti = newCti((length) => crypto.getRandomValues(new Uint8Array(length)));
 * ```
 */
export function newCti(random: Random): Uint8Array {
  return random(16).map((byte, index) => {
    if (index === 6) return (byte & 0x0f) | 0x40;
    return index === 8 ? (byte & 0x3f) | 0x80 : byte;
  });
}
