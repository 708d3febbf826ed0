// The log's state, signed over an auditor's challenge. A checkpoint has no date, so anyone who
// kept an old one could otherwise serve it as the present one.
import * as v from 'valibot';
import { equal } from './bytes.js';
import { decodeCbor, encodeCbor } from './cbor.js';
import { ALGORITHM, decodeSign1, encodeSign1, HEADER, toBeSigned } from './cose/sign1.js';
import { type PublicKey, type Signer, verifySignature } from './crypto/index.js';
import { PolicyError, parseAs, VerificationError } from './errors.js';
import type { Accumulator } from './mmr/accumulator.js';
import { hashes } from './mmr/receipt.js';
import { bytes, cborObject, conform, uint64 } from './schema.js';

const fields = cborObject(v.strictObject({ challenge: bytes(), size: uint64, peaks: hashes }));

/** The content type is signed, so a head can never pass for a receipt under the same key. */
function headerFor({ algorithm }: Pick<PublicKey, 'algorithm'>): Uint8Array {
  return encodeCbor(
    new Map<number, number | string>([
      [HEADER.alg, ALGORITHM[algorithm]],
      [HEADER.contentType, 'application/vnd.airlock.log-head.v1+cbor'],
    ]),
  );
}

export function signLogHead(
  { size, peaks }: Accumulator,
  challenge: Uint8Array,
  signer: Signer,
): Uint8Array {
  const protectedBytes = headerFor(signer);
  const payload = encodeCbor({ challenge, size, peaks });
  const signature = signer.sign(toBeSigned(protectedBytes, payload));
  return encodeSign1({ protectedBytes, unprotected: new Map(), payload, signature });
}

/** Gives the state that one of `keys` signed for `challenge`. */
export function verifyLogHead(
  encoded: Uint8Array,
  challenge: Uint8Array,
  keys: readonly PublicKey[],
): Accumulator {
  const { payload, signature, head } = parseAs('PROOF_MALFORMED', "the log's head", () => {
    const { payload, signature } = decodeSign1(encoded);
    if (payload === null) throw new Error('it has no payload');
    return { payload, signature, head: conform(fields, decodeCbor(payload)) };
  });
  if (!keys.some((key) => verifySignature(key, signature, toBeSigned(headerFor(key), payload))))
    throw new VerificationError('SIG_FAILED', "no key of the log signed the log's head");
  if (!equal(head.challenge, challenge))
    throw new PolicyError('NONCE_MISMATCH', "the log's head answers another challenge");
  return { size: head.size, peaks: head.peaks };
}
