// The attestation document of the Nitro Secure Module. Its verification is in verifier/evidence.
import * as v from 'valibot';
import { decodeCbor } from '../cbor.js';
import { ALGORITHM, decodeSign1, HEADER, toBeSigned } from '../cose/sign1.js';
import { parseAs } from '../errors.js';
import { bytes, cborObject, conform, uint } from '../schema.js';

const MAX_PAYLOAD_BYTES = 16_384;
const MAX_ENVELOPE_BYTES = 1024;

/**
 * How long after its own timestamp a document may be named by a receipt. It is the life of a
 * leaf certificate; the leaf's own end will not do, because a nearly expired leaf is reused.
 */
export const NITRO_EVIDENCE_LIFETIME_MS = 3 * 60 * 60 * 1000;

const optionalBytes = v.pipe(
  v.nullish(bytes(0, 1024)),
  v.transform((value) => value ?? undefined),
);

const pcr = v.pipe(
  bytes(),
  v.check(({ length }) => [32, 48, 64].includes(length), 'expected 32, 48 or 64 bytes'),
);

const fields = v.object({
  module_id: v.pipe(v.string(), v.nonEmpty()),
  digest: v.literal('SHA384'),
  timestamp: v.pipe(uint, v.minValue(1)),
  pcrs: v.pipe(v.map(v.pipe(uint, v.maxValue(31)), pcr), v.minSize(1)),
  certificate: bytes(1, 1024),
  cabundle: v.pipe(v.array(bytes(1, 1024)), v.nonEmpty()),
  public_key: v.optional(optionalBytes),
  user_data: v.optional(optionalBytes),
  nonce: v.optional(optionalBytes),
});

/** The payload under AWS's field names. `timestamp` is in milliseconds; `cabundle` starts at the root. */
export type NitroPayload = v.InferOutput<typeof fields>;

export interface NitroDocument {
  payload: NitroPayload;
  signedBytes: Uint8Array;
  /** r‖s on P-384. */
  signature: Uint8Array;
}

/** Checks the form of a document, not its signature. */
export function parseNitroDocument(document: Uint8Array): NitroDocument {
  return parseAs('EVIDENCE_MALFORMED', 'the Nitro document', () => {
    if (document.length > MAX_PAYLOAD_BYTES + MAX_ENVELOPE_BYTES) throw new Error('it is too long');
    const cose = decodeSign1(document);
    if (cose.protected.get(HEADER.alg) !== ALGORITHM.ES384 || cose.protected.size !== 1) {
      throw new Error('the protected header is not {alg: ES384}');
    }
    if (cose.unprotected.size !== 0) throw new Error('the unprotected header is not empty');
    if (cose.payload === null || cose.payload.length > MAX_PAYLOAD_BYTES) {
      throw new Error(`the payload is missing or over ${MAX_PAYLOAD_BYTES} bytes`);
    }
    if (cose.signature.length !== 96) throw new Error('the signature does not have 96 bytes');
    return {
      payload: conform(cborObject(fields), decodeCbor(cose.payload, { allowIndefinite: true })),
      signedBytes: toBeSigned(cose.protectedBytes, cose.payload),
      signature: cose.signature,
    };
  });
}
