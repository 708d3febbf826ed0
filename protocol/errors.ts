/** The proof is malformed or forged. No policy could make it acceptable. */
export type VerificationCode =
  // Encodings
  | 'CBOR_MALFORMED'
  | 'JSON_MALFORMED'
  | 'COSE_DECODE_FAILED'
  | 'BUNDLE_MALFORMED'
  | 'IDENTITY_MALFORMED'
  | 'ENTRY_MALFORMED'
  // AIR layers 1 to 3
  | 'RECEIPT_TOO_LARGE'
  | 'BAD_ALG'
  | 'BAD_CONTENT_TYPE'
  | 'UNKNOWN_HEADER'
  | 'NON_EMPTY_UNPROTECTED'
  | 'MISSING_PAYLOAD'
  | 'PAYLOAD_NOT_MAP'
  | 'WRONG_PROFILE'
  | 'NON_DETERMINISTIC'
  | 'BAD_SIG_LENGTH'
  | 'SIG_FAILED'
  | 'MISSING_CLAIM'
  | 'UNKNOWN_CLAIM'
  | 'WRONG_TYPE'
  | 'BAD_CTI_LENGTH'
  | 'BAD_NONCE_LENGTH'
  | 'ZERO_MODEL_HASH'
  | 'BAD_HASH_LENGTH'
  | 'BAD_MEASUREMENT_LENGTH'
  | 'UNKNOWN_MTYPE'
  | 'UNKNOWN_MODEL_HASH_SCHEME'
  // A receipt against what it names
  | 'REQUEST_HASH_MISMATCH'
  | 'RESPONSE_HASH_MISMATCH'
  | 'ATTESTATION_DOC_HASH_MISMATCH'
  | 'MEASUREMENT_MISMATCH'
  | 'IDENTITY_MISMATCH'
  | 'OPERATION_MISMATCH'
  // Evidence and key binding
  | 'EVIDENCE_MALFORMED'
  | 'EVIDENCE_SIG_FAILED'
  | 'CERT_MALFORMED'
  | 'CERT_CHAIN_INVALID'
  | 'CERT_EXPIRED'
  | 'CERT_NOT_YET_VALID'
  | 'SIGNING_KEY_NOT_BOUND'
  | 'IDENTITY_NOT_BOUND'
  | 'CHALLENGE_MISMATCH'
  // The log
  | 'PROOF_MALFORMED'
  | 'NOT_IN_LOG'
  | 'LOG_INCONSISTENT'
  | 'LOG_ORDER_INVALID'
  | 'SEQUENCE_GAP'
  | 'SEQUENCE_CONFLICT'
  // Acta
  | 'ACTA_MALFORMED'
  | 'ACTA_ISSUER_MISMATCH'
  | 'ACTA_SIG_FAILED'
  | 'ACTA_DIGEST_MISMATCH'
  // EHBP
  | 'EHBP_MALFORMED'
  | 'EHBP_DECRYPT_FAILED'
  | 'RESPONSE_MALFORMED';

/** The proof may well be genuine, but it is not what the relying party accepts. */
export type PolicyCode =
  | 'TIMESTAMP_FUTURE'
  | 'TIMESTAMP_STALE'
  | 'NONCE_MISSING'
  | 'NONCE_MISMATCH'
  | 'MODEL_HASH_MISMATCH'
  | 'MODEL_ID_MISMATCH'
  | 'PLATFORM_MISMATCH'
  | 'SECURITY_MODE_MISMATCH'
  | 'EVALUATION_MODE_REJECTED'
  | 'REPLAY_CTI'
  | 'UNTRUSTED_ROOT'
  | 'DEBUG_EVIDENCE'
  | 'MEASUREMENT_NOT_TRUSTED'
  | 'EVIDENCE_STALE'
  | 'ACTA_KEY_UNKNOWN'
  | 'ACTA_NOT_ALLOWED';

/** Nothing was decided: the caller's own input is wrong, or asks for something unsupported. */
export type InputCode =
  | 'USAGE'
  | 'FILE_UNREADABLE'
  | 'FILE_UNWRITABLE'
  | 'TRUST_INVALID'
  | 'KEY_INVALID'
  | 'MODEL_INVALID'
  | 'UNSUPPORTED_ALGORITHM'
  | 'UNSUPPORTED_PLATFORM'
  | 'UNSUPPORTED_VERSION'
  | 'BAD_REQUEST'
  | 'NOT_FOUND'
  | 'METHOD_NOT_ALLOWED'
  | 'TOO_LARGE'
  | 'PLAINTEXT_REFUSED'
  | 'KEY_CONFIG_MISMATCH';

/** Nothing was decided: a daemon, the link or the store failed. */
export type ServiceCode =
  | 'LISTEN_FAILED'
  | 'LINK_CLOSED'
  | 'LINK_BUSY'
  | 'LINK_PROTOCOL'
  | 'ENCLAVE_UNAVAILABLE'
  | 'EVIDENCE_UNAVAILABLE'
  | 'RELAY_UNREACHABLE'
  | 'REQUEST_REFUSED'
  | 'OVERLOADED'
  | 'RATE_LIMITED'
  | 'TIMEOUT'
  | 'STORE_FAILED'
  | 'STORE_CONFLICT'
  | 'INTERNAL';

export type ErrorCode = VerificationCode | PolicyCode | InputCode | ServiceCode;

/** Every error that Airlock raises on purpose. Codes are stable; messages are for people. */
export abstract class AirlockError<Code extends ErrorCode = ErrorCode> extends Error {
  readonly code: Code;

  constructor(code: Code, message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = new.target.name;
    this.code = code;
  }
}

export class VerificationError extends AirlockError<VerificationCode> {}
export class PolicyError extends AirlockError<PolicyCode> {}
export class InputError extends AirlockError<InputCode> {}
export class ServiceError extends AirlockError<ServiceCode> {}

/** True for the two kinds of error that are a verdict, as opposed to a failure to reach one. */
export function isRejection(error: unknown): error is VerificationError | PolicyError {
  return error instanceof VerificationError || error instanceof PolicyError;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Gives a code to an error that has none. */
export function toAirlockError(error: unknown): AirlockError {
  if (error instanceof AirlockError) return error;
  return new ServiceError('INTERNAL', messageOf(error), { cause: error });
}

/** Runs a parser and reports whatever it throws as a fault in `subject`, under `code`. */
export function parseAs<T>(code: VerificationCode, subject: string, parse: () => T): T {
  try {
    return parse();
  } catch (cause) {
    throw new VerificationError(code, `${subject} is malformed: ${messageOf(cause)}`, { cause });
  }
}
