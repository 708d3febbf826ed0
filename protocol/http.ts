// The names that the client, the relay and the enclave must agree on.
import { type AirlockError, type ErrorCode, InputError } from './errors.js';
import type { JsonObject } from './json.js';

export const HEADERS = {
  /** Request, hex: the client's `eat_nonce`. */
  nonce: 'Air-Nonce',
  /** Request, hex: SHA-256 of the signing key of the enclave that the body is encrypted to. */
  enclave: 'Air-Enclave',
  /** Both ways: where a body's binary tensors start. Nothing authenticates it, so it decides nothing. */
  jsonLength: 'Inference-Header-Content-Length',
  encapsulatedKey: 'Ehbp-Encapsulated-Key',
  responseNonce: 'Ehbp-Response-Nonce',
  /** Response, hex: the hash of the log entry with the evidence that the receipt names. */
  attestation: 'Air-Attestation',
  /** Request: `proof` asks for the proof after the last frame of an encrypted stream. */
  trailer: 'Air-Trailer',
  /** Response, hex: marks a stream, and names it to {@link stopPath}. */
  stream: 'Air-Stream',
  /** From the proxy to its caller: `hardware` or `SIMULATED`. */
  verified: 'Airlock-Verified',
  /** From the proxy to its caller: `policy`, or why none made the decision. */
  decidedBy: 'Airlock-Decided-By',
  /** Request: how far the client has followed the log. `logStep` takes it further. */
  logPosition: 'Air-Log-Position',
  // Response, base64url.
  receipt: 'Air-Receipt',
  envelope: 'Acta-Envelope',
  receiptInclusion: 'Air-Inclusion',
  envelopeInclusion: 'Acta-Inclusion',
  logStep: 'Air-Log-Step',
} as const;

/** The input under which a text classifier takes its texts. */
export const TEXT_INPUT = 'text';

export const MAX_REQUEST_BYTES = 16 << 20;
export const MAX_RESPONSE_BYTES = 32 << 20;

/** Holds 128 random bits in a request and in a response, so that neither hash can be guessed. */
export const SALT_FIELD = 'airlock_salt';
export const SALT_BYTES = 16;
/** Repeats inside the response the path that was served, since EHBP leaves the path open. */
export const OPERATION_FIELD = 'airlock_operation';

export const EMBEDDINGS_PATH = '/v1/embeddings';
export const RERANK_PATH = '/v1/rerank';
export const CHAT_PATH = '/v1/chat/completions';
export const COMPLETIONS_PATH = '/v1/completions';
/** The relay asks this of an enclave too, which refuses it unless a request could start now. */
export const READY_PATH = '/v2/health/ready';

export function isGeneration(path: string): boolean {
  return path === CHAT_PATH || path === COMPLETIONS_PATH;
}

/** Ends a stream and leaves its connection open, so that the proof of what was sent still comes. */
export function stopPath(stream: string): string {
  return `/v1/streams/${encodeURIComponent(stream)}/stop`;
}

/** The Open Inference Protocol's route for a model, or for one version of it. */
export function modelPath(model: string, version?: string): string {
  const versioned = version === undefined ? '' : `/versions/${encodeURIComponent(version)}`;
  return `/v2/models/${encodeURIComponent(model)}${versioned}`;
}

export function inferPath(model: string, version?: string): string {
  return `${modelPath(model, version)}/infer`;
}

/** EHBP protects only requests with a body, so authenticated metadata takes a POST of its own. */
export function metadataPath(model: string, version?: string): string {
  return `${modelPath(model, version)}/metadata`;
}

/** Matches a model's route followed by `suffix`, and captures the name and the version. */
export function modelRoute(suffix: '' | '/infer' | '/metadata' | '/ready' | '/config'): RegExp {
  return new RegExp(`^/v2/models/([^/]+)(?:/versions/([^/]+))?${suffix}$`);
}

/** Says where to go instead, for the paths that clients commonly get wrong. */
export function unknownRoute(path: string): InputError {
  const operation = /^(?:\/v\d+)*\/(embeddings|rerank|models|(?:chat\/)?completions)\/?$/.exec(
    path,
  )?.[1];
  let hint = '';
  if (operation !== undefined)
    hint = `; call /v1/${operation}: the base URL for an OpenAI client is this address with /v1 after it, once`;
  else if (modelRoute('/config').test(path))
    hint = `; Triton's model configuration is not served, and GET ${path.slice(0, -'/config'.length).slice(0, 256)} gives the model's metadata`;
  return new InputError('NOT_FOUND', `no such route${hint}`);
}

/** The enclave sees no headers, and would blame a compressed body on its JSON. */
export function requireUncompressed(contentEncoding: string | null | undefined): void {
  const encoding = contentEncoding?.trim().toLowerCase() || 'identity';
  if (encoding === 'identity') return;
  const named = /^[\w ,-]{1,32}$/.test(encoding) ? `: ${encoding}` : '';
  throw new InputError(
    'BAD_REQUEST',
    `the body is compressed (Content-Encoding${named}), and compression is not supported; send it uncompressed`,
  );
}

/** A model as OpenAI's `/v1/models` lists it. Nothing attests a date, so `created` is 0. */
export function modelCard(id: string): JsonObject {
  return { id, object: 'model', created: 0, owned_by: 'airlock' };
}

const STATUS: Partial<Record<ErrorCode, number>> = {
  BAD_REQUEST: 400,
  PLAINTEXT_REFUSED: 400,
  MODEL_REFUSED: 400,
  MODEL_INVALID: 400,
  UNAUTHORIZED: 401,
  FORBIDDEN: 403,
  NOT_FOUND: 404,
  METHOD_NOT_ALLOWED: 405,
  KT_INCONSISTENT: 409,
  KT_VERSION_TAKEN: 409,
  KT_VERSION_EXPIRED: 410,
  TOO_LARGE: 413,
  KEY_CONFIG_MISMATCH: 422,
  RATE_LIMITED: 429,
  ENCLAVE_UNAVAILABLE: 503,
  EVIDENCE_UNAVAILABLE: 503,
  COLLATERAL_UNAVAILABLE: 503,
  KT_UNAVAILABLE: 503,
  OVERLOADED: 503,
  STORE_FAILED: 503,
  STORE_CONFLICT: 503,
  TIMEOUT: 503,
  CANCELLED: 503,
  STREAM_CUT: 502,
};

/** Whether a relay answers with this code. */
export function isHttpCode(code: string = ''): boolean {
  return code === 'INTERNAL' || Object.hasOwn(STATUS, code);
}

export function httpStatus({ code }: { code: string }): number {
  return Object.hasOwn(STATUS, code) ? (STATUS[code as ErrorCode] ?? 500) : 500;
}

/** The paths that OpenAI's clients call, also with a base URL that lacks its `/v1`. */
const OPENAI_PATH = /^\/(?:v1\/|(?:embeddings|rerank|models|chat|completions)(?:[/?]|$))/;

/** OpenAI's error object for its clients, and the Open Inference Protocol's elsewhere, with Airlock's code. */
export function errorObject(
  { code, message }: { code: string; message: string },
  path: string = '',
  status: number = httpStatus({ code }),
): JsonObject {
  if (!OPENAI_PATH.test(path)) return { error: message, code };
  const type = status < 500 ? 'invalid_request_error' : 'server_error';
  return { error: { message, type, param: null, code }, code };
}

export function errorBody(error: AirlockError, path?: string): string {
  return JSON.stringify(errorObject(error, path));
}
