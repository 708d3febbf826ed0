// Layer 4 (AIR section 7.4), one function for each check.
import { equal, toHex } from '../bytes.js';
import { sha256 } from '../crypto/index.js';
import { InputError, PolicyError, VerificationError } from '../errors.js';
import { CLOCK_SKEW_MS, formatTime } from '../time.js';
import type { AirClaims, MeasurementType } from './claims.js';

export interface Freshness {
  /** Milliseconds since the Unix epoch. */
  now: number;
  /** Without it a receipt may be of any age, but still not from the future. */
  maxAgeSeconds?: number | undefined;
}

/** Remembers the receipts that a verifier has accepted. */
export interface ReplayStore {
  /** Records `cti` and, in the same atomic step, tells whether it was new. */
  add(cti: Uint8Array): boolean | Promise<boolean>;
}

export function checkFreshness(
  claims: AirClaims,
  { now, maxAgeSeconds = Infinity }: Freshness,
): void {
  // NaN would make both comparisons below false, and so pass.
  if (!Number.isFinite(now) || !(maxAgeSeconds >= 0)) {
    throw new InputError(
      'USAGE',
      'the time and the maximum age must be numbers, and the age not negative',
    );
  }
  const issued = claims.iat * 1000;
  if (issued > now + CLOCK_SKEW_MS) {
    const message = `the receipt is dated ${formatTime(issued)}, but it is now ${formatTime(now)}`;
    throw new PolicyError('TIMESTAMP_FUTURE', message);
  }
  if (claims.iat < Math.floor(now / 1000) - maxAgeSeconds) {
    const message = `the receipt is dated ${formatTime(issued)}, over ${maxAgeSeconds} seconds ago`;
    throw new PolicyError('TIMESTAMP_STALE', message);
  }
}

export function checkNonce(claims: AirClaims, nonce: Uint8Array): void {
  if (claims.eat_nonce === undefined) {
    throw new PolicyError('NONCE_MISSING', 'a nonce was expected, and the receipt has none');
  }
  if (!equal(claims.eat_nonce, nonce)) {
    const message = `the receipt answers nonce ${toHex(claims.eat_nonce)}, not ${toHex(nonce)}`;
    throw new PolicyError('NONCE_MISMATCH', message);
  }
}

export function checkModelHash(
  model: Pick<AirClaims, 'model_hash'>,
  accepted: readonly Uint8Array[],
): void {
  if (!accepted.some((hash) => equal(hash, model.model_hash))) {
    const message = `the model with hash ${toHex(model.model_hash)} is not an accepted one`;
    throw new PolicyError('MODEL_HASH_MISMATCH', message);
  }
}

export function checkModelId(claims: AirClaims, id: string): void {
  if (claims.model_id !== id) {
    const message = `the model is ${JSON.stringify(claims.model_id)}, not ${JSON.stringify(id)}`;
    throw new PolicyError('MODEL_ID_MISMATCH', message);
  }
}

export function checkPlatform(claims: AirClaims, type: MeasurementType): void {
  const found = claims.enclave_measurements.measurement_type;
  if (found !== type)
    throw new PolicyError('PLATFORM_MISMATCH', `the platform is ${found}, not ${type}`);
}

export function checkSecurityMode(
  { security_mode }: Pick<AirClaims, 'security_mode'>,
  mode: string,
): void {
  if (security_mode === mode) return;
  const message = `the security mode is ${JSON.stringify(security_mode)}, not ${JSON.stringify(mode)}`;
  const code =
    security_mode === 'evaluation' ? 'EVALUATION_MODE_REJECTED' : 'SECURITY_MODE_MISMATCH';
  throw new PolicyError(code, message);
}

const HASHED = {
  request: ['request_hash', 'REQUEST_HASH_MISMATCH'],
  response: ['response_hash', 'RESPONSE_HASH_MISMATCH'],
  evidence: ['attestation_doc_hash', 'ATTESTATION_DOC_HASH_MISMATCH'],
} as const;

/** Checks that `bytes` are the request, response or evidence that the receipt names. */
export function checkHashed(
  claims: AirClaims,
  subject: keyof typeof HASHED,
  bytes: Uint8Array,
): void {
  const [claim, code] = HASHED[subject];
  if (!equal(claims[claim], sha256(bytes))) {
    throw new VerificationError(
      code,
      `the ${subject} is not the one that the receipt was signed for`,
    );
  }
}

/** Run it last: a receipt that fails another check must not use up its `cti`. */
export async function checkReplay(claims: AirClaims, store: ReplayStore): Promise<void> {
  if ((await store.add(claims.cti)) !== true) {
    throw new PolicyError('REPLAY_CTI', `receipt ${toHex(claims.cti)} has been presented before`);
  }
}

/** A replay store that lasts as long as the process, and grows by one entry for each receipt. */
export function memoryReplayStore(): ReplayStore {
  const seen = new Set<string>();
  return {
    add(cti) {
      const before = seen.size;
      return seen.add(toHex(cti)).size > before;
    },
  };
}
