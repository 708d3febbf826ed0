// The names that the client, the relay and the enclave must agree on.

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
