import type { ActaFault, ActaRefusal } from './codes/acta.js';
import type { AirFault, AirRefusal } from './codes/air.js';
import type { EvidenceFault, EvidenceRefusal } from './codes/evidence.js';
import type { KtFault, KtOutage, KtRefusal } from './codes/kt.js';
import type { LogFault, LogRefusal } from './codes/log.js';

/** The proof is malformed or forged. No policy could make it acceptable. */
export type VerificationCode =
  | AirFault
  | EvidenceFault
  | LogFault
  | ActaFault
  | KtFault
  | 'CBOR_MALFORMED'
  | 'JSON_MALFORMED'
  | 'COSE_DECODE_FAILED'
  | 'BUNDLE_MALFORMED'
  | 'IDENTITY_MALFORMED'
  | 'EHBP_MALFORMED'
  | 'EHBP_DECRYPT_FAILED'
  | 'ANSWER_DIFFERS'
  | 'RESPONSE_MALFORMED';

/** The proof may well be genuine, but it is not what the relying party accepts. */
export type PolicyCode = AirRefusal | EvidenceRefusal | ActaRefusal | KtRefusal | LogRefusal;

/** Nothing was decided: the caller's own input is wrong, or asks for something unsupported. */
export type InputCode =
  | 'USAGE'
  | 'FILE_UNREADABLE'
  | 'FILE_UNWRITABLE'
  | 'TRUST_INVALID'
  | 'KEY_INVALID'
  | 'MODEL_INVALID'
  | 'MODEL_REFUSED'
  | 'CONFIG_INVALID'
  | 'IMAGE_INVALID'
  | 'POLICY_INVALID'
  | 'STATE_INVALID'
  | 'ACTA_UNDATED'
  | 'UNSUPPORTED_ALGORITHM'
  | 'UNSUPPORTED_PLATFORM'
  | 'UNSUPPORTED_VERSION'
  | 'BAD_REQUEST'
  | 'UNAUTHORIZED'
  | 'FORBIDDEN'
  | 'NOT_FOUND'
  | 'METHOD_NOT_ALLOWED'
  | 'TOO_LARGE'
  | 'PLAINTEXT_REFUSED'
  | 'KEY_CONFIG_MISMATCH';

/** Nothing was decided: a daemon, the link or the store failed. */
export type ServiceCode =
  | KtOutage
  | 'LISTEN_FAILED'
  | 'LINK_CLOSED'
  | 'LINK_BUSY'
  | 'LINK_PROTOCOL'
  | 'ENCLAVE_UNAVAILABLE'
  | 'MODEL_AWAITED'
  | 'KMS_FAILED'
  | 'EVIDENCE_UNAVAILABLE'
  | 'COLLATERAL_UNAVAILABLE'
  | 'RELAY_UNREACHABLE'
  | 'REQUEST_REFUSED'
  | 'OVERLOADED'
  | 'RATE_LIMITED'
  | 'TIMEOUT'
  | 'CANCELLED'
  | 'STREAM_CUT'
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

/**
 * True for the two kinds of error that are a verdict, as opposed to a failure to reach one.
 * @example
 * ```js
 * import { isRejection, searchLabel } from 'airlock-tee/kt';
 * await searchLabel(connection, state, label).catch((error) => {
 *   console.error(isRejection(error) ? `rejected: ${error.code}` : 'no verdict');
 * });
 * ```
 */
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
