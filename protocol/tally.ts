// An enclave's signed count of its receipts. It is what shows that the end of a log was withheld.
import * as v from 'valibot';
import { equal } from './bytes.js';
import { decodeCbor, encodeCbor } from './cbor.js';
import { ALGORITHM, decodeSign1, encodeSign1, HEADER, toBeSigned } from './cose/sign1.js';
import { ed25519Verify, type Signer } from './crypto/index.js';
import { parseAs, VerificationError } from './errors.js';
import { CHALLENGE_BYTES } from './identity.js';
import { bytes, cborObject, conform, uint, uint64 } from './schema.js';

/** The content type is signed, so a tally can never pass for a receipt under the same key. */
export const TALLY_HEADER: Uint8Array = encodeCbor(
  new Map<number, number | string>([
    [HEADER.alg, ALGORITHM.EdDSA],
    [HEADER.contentType, 'application/vnd.airlock.tally.v1+cbor'],
  ]),
);

const fields = v.strictObject({
  signing_key: bytes(32, 32),
  /** Rises with each tally of this enclave. */
  serial: uint64,
  /** The sequence number of its last receipt. */
  count: uint64,
  /** Milliseconds, by the hardware's clock. */
  time: uint,
  /** The enclave will sign no more receipts. */
  final: v.boolean(),
  /** An auditor's. A tally that has one is not logged. */
  challenge: v.optional(bytes(CHALLENGE_BYTES.min, CHALLENGE_BYTES.max)),
});

export type Tally = v.InferOutput<typeof fields>;

export function signTally(tally: Omit<Tally, 'signing_key'>, signer: Signer): Uint8Array {
  const payload = encodeCbor({ ...tally, signing_key: signer.publicKey });
  const signature = signer.sign(toBeSigned(TALLY_HEADER, payload));
  return encodeSign1({ protectedBytes: TALLY_HEADER, unprotected: new Map(), payload, signature });
}

/** Verifies a tally under the key that it names. Whether that key is an enclave's is left to check. */
export function verifyTally(encoded: Uint8Array): Tally {
  const { tally, payload, signature } = parseAs('ENTRY_MALFORMED', 'the tally', () => {
    const { tagged, protectedBytes, unprotected, payload, signature } = decodeSign1(encoded);
    if (!tagged || !equal(protectedBytes, TALLY_HEADER) || unprotected.size > 0 || payload === null)
      throw new Error("its headers are not a tally's");
    return { tally: conform(cborObject(fields), decodeCbor(payload)), payload, signature };
  });
  if (!ed25519Verify(signature, toBeSigned(TALLY_HEADER, payload), tally.signing_key))
    throw new VerificationError('SIG_FAILED', 'the tally was altered, or signed by another key');
  return tally;
}
