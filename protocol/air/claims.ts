export const AIR_PROFILE = 'https://spec.cyntrisec.com/air/v1';
export const CONTENT_TYPE_CWT = 61;
export const MAX_RECEIPT_BYTES = 65_536;
export const NONCE_BYTES = { min: 8, max: 64 } as const;

export const MODEL_HASH_SCHEMES = ['sha256-single', 'sha256-concat', 'sha256-manifest'] as const;
export type ModelHashScheme = (typeof MODEL_HASH_SCHEMES)[number];

export const MEASUREMENT_TYPES = ['nitro-pcr', 'tdx-mrtd-rtmr'] as const;
export type MeasurementType = (typeof MEASUREMENT_TYPES)[number];

export const SECURITY_MODES = ['production', 'evaluation'] as const;
/** The draft defines neither, but its own vectors and its reference's receipts have them. */
export const OLD_SECURITY_MODES: readonly string[] = ['GatewayOnly', 'ShieldMode'];

/** On TDX, `pcr0` is MRTD, and the next four are RTMR0 to RTMR3. */
export const REGISTERS = ['pcr0', 'pcr1', 'pcr2', 'pcr3', 'pcr4', 'pcr8'] as const;
export type Register = (typeof REGISTERS)[number];

export interface EnclaveMeasurements {
  measurement_type: MeasurementType;
  pcr0: Uint8Array;
  pcr1: Uint8Array;
  pcr2: Uint8Array;
  pcr3?: Uint8Array;
  pcr4?: Uint8Array;
  pcr8?: Uint8Array;
}

/** The claims of AIR section 5, under the draft's names. `eat_profile` is implied. */
export interface AirClaims {
  iss: string;
  /** Seconds since the Unix epoch. */
  iat: number;
  cti: Uint8Array;
  eat_nonce?: Uint8Array;
  model_id: string;
  model_version: string;
  model_hash: Uint8Array;
  request_hash: Uint8Array;
  response_hash: Uint8Array;
  attestation_doc_hash: Uint8Array;
  enclave_measurements: EnclaveMeasurements;
  policy_version: string;
  sequence_number: bigint;
  execution_time_ms: bigint;
  memory_peak_mb: bigint;
  security_mode: string;
  model_hash_scheme?: ModelHashScheme;
}

/** In the order of their deterministic encoding, which the emitter relies on. */
export const CLAIM_KEYS = {
  iss: 1,
  iat: 6,
  cti: 7,
  eat_nonce: 10,
  eat_profile: 265,
  model_id: -65537,
  model_version: -65538,
  model_hash: -65539,
  request_hash: -65540,
  response_hash: -65541,
  attestation_doc_hash: -65542,
  enclave_measurements: -65543,
  policy_version: -65544,
  sequence_number: -65545,
  execution_time_ms: -65546,
  memory_peak_mb: -65547,
  security_mode: -65548,
  model_hash_scheme: -65549,
} as const;

export type ClaimName = keyof typeof CLAIM_KEYS;
