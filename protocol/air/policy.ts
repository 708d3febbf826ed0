// Layer 4 (AIR section 8.4), one function for each check.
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

/**
 * Throws if the receipt is too old, or from the future.
 * @example
 * ```js
 * import { checkFreshness } from 'airlock-tee/air';
 * checkFreshness(claims, { now: Date.now(), maxAgeSeconds: 300 });
 * ```
 */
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

/**
 * Throws unless the receipt holds the nonce that the caller sent.
 * @example
 * ```js
 * import { checkNonce } from 'airlock-tee/air';
 * checkNonce(claims, nonce);
 * ```
 */
export function checkNonce(claims: AirClaims, nonce: Uint8Array): void {
  if (claims.eat_nonce === undefined) {
    throw new PolicyError('NONCE_MISSING', 'a nonce was expected, and the receipt has none');
  }
  if (!equal(claims.eat_nonce, nonce)) {
    const message = `the receipt answers nonce ${toHex(claims.eat_nonce)}, not ${toHex(nonce)}`;
    throw new PolicyError('NONCE_MISMATCH', message);
  }
}

/**
 * Throws unless the model has one of the accepted hashes.
 * @example
 * ```js
 * import { checkModelHash } from 'airlock-tee/air';
 * checkModelHash(claims, [modelHash]);
 * ```
 */
export function checkModelHash(
  model: Pick<AirClaims, 'model_hash'>,
  accepted: readonly Uint8Array[],
): void {
  if (!accepted.some((hash) => equal(hash, model.model_hash))) {
    const message = `the model with hash ${toHex(model.model_hash)} is not an accepted one`;
    throw new PolicyError('MODEL_HASH_MISMATCH', message);
  }
}

/**
 * Throws unless the model has this name. Only its hash says which model it is.
 * @example
 * ```js
 * import { checkModelId } from 'airlock-tee/air';
 * checkModelId(claims, 'spam-classifier');
 * ```
 */
export function checkModelId(claims: AirClaims, id: string): void {
  if (claims.model_id !== id) {
    const message = `the model is ${JSON.stringify(claims.model_id)}, not ${JSON.stringify(id)}`;
    throw new PolicyError('MODEL_ID_MISMATCH', message);
  }
}

/**
 * Throws unless the measurements are of this platform's type.
 * @example
 * ```js
 * import { checkPlatform } from 'airlock-tee/air';
 * checkPlatform(claims, 'nitro-pcr');
 * ```
 */
export function checkPlatform(claims: AirClaims, type: MeasurementType): void {
  const found = claims.enclave_measurements.measurement_type;
  if (found !== type)
    throw new PolicyError('PLATFORM_MISMATCH', `the platform is ${found}, not ${type}`);
}

/**
 * Throws unless the receipt states this mode. A simulator's states `evaluation`.
 * @example
 * ```js
 * import { checkSecurityMode } from 'airlock-tee/air';
 * checkSecurityMode(claims, 'production');
 * ```
 */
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

/**
 * Checks that `bytes` are the request, response or evidence that the receipt names.
 * @example
 * ```js
 * import { checkHashed } from 'airlock-tee/air';
 * checkHashed(claims, 'response', responseBytes);
 * ```
 */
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

/**
 * Rejects a receipt that the store has seen. Run it last: a receipt that fails another check must
 * not use up its `cti`.
 * @example
 * ```js
 * import { checkReplay } from 'airlock-tee/air';
 * await checkReplay(claims, store);
 * ```
 */
export async function checkReplay(claims: AirClaims, store: ReplayStore): Promise<void> {
  if ((await store.add(claims.cti)) !== true) {
    throw new PolicyError('REPLAY_CTI', `receipt ${toHex(claims.cti)} has been presented before`);
  }
}

/**
 * A replay store that lasts as long as the process, and grows by one entry for each receipt.
 * @example
 * ```js
 * import { memoryReplayStore } from 'airlock-tee/air';
 * const store = memoryReplayStore();
 * await store.add(claims.cti); // => true
 * await store.add(claims.cti); // => false
 * ```
 */
export function memoryReplayStore(): ReplayStore {
  const seen = new Set<string>();
  return {
    add(cti) {
      const before = seen.size;
      return seen.add(toHex(cti)).size > before;
    },
  };
}
