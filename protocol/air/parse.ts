import { type CborMap, readCbor } from '../cbor.js';
import { ALGORITHM, decodeSign1, HEADER, type Sign1, toBeSigned } from '../cose/sign1.js';
import { ed25519Verify } from '../crypto/index.js';
import { parseAs, VerificationError } from '../errors.js';
import { AIR_PROFILE, CLAIM_KEYS, CONTENT_TYPE_CWT, MAX_RECEIPT_BYTES } from './claims.js';

/** A receipt whose payload is still opaque. */
export interface OpenedReceipt {
  protectedBytes: Uint8Array;
  payload: Uint8Array;
  signature: Uint8Array;
  /** False if map keys are out of order, as they are in most of the draft's own vectors. */
  sorted: boolean;
}

export interface ParsedReceipt extends OpenedReceipt {
  claims: CborMap;
}

/** Layer 1 (AIR section 8.1). */
export function openReceipt(bytes: Uint8Array): OpenedReceipt {
  if (bytes.length > MAX_RECEIPT_BYTES) {
    const message = `the receipt has ${bytes.length} bytes; the limit is ${MAX_RECEIPT_BYTES}`;
    throw new VerificationError('RECEIPT_TOO_LARGE', message);
  }
  const cose = decodeSign1(bytes);
  checkEnvelope(cose);
  const { protectedBytes, payload, signature } = cose;
  if (payload === null || payload.length === 0) {
    throw new VerificationError('MISSING_PAYLOAD', 'the receipt has no payload');
  }
  return { protectedBytes, payload, signature, sorted: cose.protectedSorted };
}

/** The start of layer 3 (AIR section 8.3). A verifier comes here only once the signature holds. */
export function decodePayload(receipt: OpenedReceipt, { strict = false } = {}): ParsedReceipt {
  const { protectedBytes, payload, signature } = receipt;
  const decoded = parseAs('PAYLOAD_NOT_MAP', 'the claims map', () => readCbor(payload));
  const claims = decoded.value;
  if (!(claims instanceof Map)) {
    throw new VerificationError('PAYLOAD_NOT_MAP', 'the payload is not a map of claims');
  }
  if (claims.get(CLAIM_KEYS.eat_profile) !== AIR_PROFILE) {
    throw new VerificationError('WRONG_PROFILE', `eat_profile is not ${AIR_PROFILE}`);
  }
  const sorted = decoded.sorted && receipt.sorted;
  if (strict && !sorted) {
    throw new VerificationError('NON_DETERMINISTIC', 'map keys are not in deterministic order');
  }
  return { protectedBytes, payload, signature, claims, sorted };
}

/**
 * Reads a receipt with its claims, and does not verify it. With `strict`, unsorted map keys are an
 * error.
 * @example
 * ```js
 * import { parseReceipt } from 'airlock-tee/air';
 * const parsed = parseReceipt(receipt, { strict: true });
 * ```
 */
export function parseReceipt(bytes: Uint8Array, { strict = false } = {}): ParsedReceipt {
  return decodePayload(openReceipt(bytes), { strict });
}

function checkEnvelope(cose: Sign1): void {
  if (!cose.tagged) throw new VerificationError('COSE_DECODE_FAILED', 'CBOR tag 18 is missing');
  if (cose.protected.get(HEADER.alg) !== ALGORITHM.EdDSA) {
    throw new VerificationError('BAD_ALG', 'the signature algorithm is not EdDSA (-8)');
  }
  if (cose.protected.get(HEADER.contentType) !== CONTENT_TYPE_CWT) {
    throw new VerificationError('BAD_CONTENT_TYPE', 'the content type is not application/cwt (61)');
  }
  if (cose.protected.size !== 2) {
    throw new VerificationError('UNKNOWN_HEADER', 'the protected header has an extra parameter');
  }
  if (cose.unprotected.size !== 0) {
    throw new VerificationError('NON_EMPTY_UNPROTECTED', 'the unprotected header is not empty');
  }
}

/**
 * Layer 2 (AIR section 8.2): throws unless this Ed25519 key signed the receipt.
 * @example
 * ```js
 * import { parseReceipt, verifyReceiptSignature } from 'airlock-tee/air';
 * verifyReceiptSignature(parseReceipt(receipt), publicKey);
 * ```
 */
export function verifyReceiptSignature(
  receipt: OpenedReceipt | ParsedReceipt,
  publicKey: Uint8Array,
): void {
  const { protectedBytes, payload, signature } = receipt;
  if (signature.length !== 64) {
    throw new VerificationError(
      'BAD_SIG_LENGTH',
      `the signature has ${signature.length} bytes, not 64`,
    );
  }
  if (!ed25519Verify(signature, toBeSigned(protectedBytes, payload), publicKey)) {
    throw new VerificationError('SIG_FAILED', 'the receipt was altered, or signed by another key');
  }
}
