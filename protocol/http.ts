// The names that the client, the relay and the enclave must agree on.
import type { AirlockError, ErrorCode } from './errors.js';

export const HEADERS = {
  /** Request, hex: the client's `eat_nonce`. */
  nonce: 'Air-Nonce',
  encapsulatedKey: 'Ehbp-Encapsulated-Key',
  responseNonce: 'Ehbp-Response-Nonce',
  /** Response, hex: the hash of the log entry with the evidence that the receipt names. */
  attestation: 'Air-Attestation',
  // Response, base64url.
  receipt: 'Air-Receipt',
  envelope: 'Acta-Envelope',
  receiptInclusion: 'Air-Inclusion',
  envelopeInclusion: 'Acta-Inclusion',
} as const;

/** The input under which a text classifier takes its texts. */
export const TEXT_INPUT = 'text';

export const MAX_REQUEST_BYTES = 8 << 20;
export const MAX_RESPONSE_BYTES = 16 << 20;

/** Holds 128 random bits in a request and in a response, so that neither hash can be guessed. */
export const SALT_FIELD = 'airlock_salt';
export const SALT_BYTES = 16;
/** Repeats inside the response the path that was served, since EHBP leaves the path open. */
export const OPERATION_FIELD = 'airlock_operation';

/** The Open Inference Protocol's route for a model, or for one version of it. */
export function inferPath(model: string, version?: string): string {
  const versioned = version === undefined ? '' : `/versions/${encodeURIComponent(version)}`;
  return `/v2/models/${encodeURIComponent(model)}${versioned}/infer`;
}

const STATUS: Partial<Record<ErrorCode, number>> = {
  BAD_REQUEST: 400,
  PLAINTEXT_REFUSED: 400,
  UNAUTHORIZED: 401,
  FORBIDDEN: 403,
  NOT_FOUND: 404,
  METHOD_NOT_ALLOWED: 405,
  TOO_LARGE: 413,
  KEY_CONFIG_MISMATCH: 422,
  RATE_LIMITED: 429,
  ENCLAVE_UNAVAILABLE: 503,
  EVIDENCE_UNAVAILABLE: 503,
  COLLATERAL_UNAVAILABLE: 503,
  OVERLOADED: 503,
  STORE_FAILED: 503,
  STORE_CONFLICT: 503,
  TIMEOUT: 504,
};

export function httpStatus({ code }: AirlockError): number {
  return STATUS[code] ?? 500;
}

/** The Open Inference Protocol's error object, with Airlock's code added. */
export function errorBody({ code, message }: AirlockError): string {
  return JSON.stringify({ error: message, code });
}
