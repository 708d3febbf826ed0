import { base58 } from '@scure/base';
import { PolicyError } from '../errors.js';
import { formatTime } from '../time.js';
import type { ActaAlgorithm } from './algorithms.js';

export interface ActaKey {
  readonly algorithm: ActaAlgorithm;
  readonly publicKey: Uint8Array;
  /** Opaque. A key with none answers to the identifier that the draft recommends. */
  readonly kid?: string | undefined;
  /** The first instant at which the key may sign. */
  readonly validFrom?: number | undefined;
  /** The first instant at which it no longer may. */
  readonly validUntil?: number | undefined;
}

// Base58 takes quadratic time, and the relay needs its own fingerprint for each inference.
const fingerprints = new WeakMap<Uint8Array, string>();

export function fingerprint(publicKey: Uint8Array): string {
  const known = fingerprints.get(publicKey) ?? base58.encode(publicKey).slice(0, 12);
  fingerprints.set(publicKey, known);
  return known;
}

/**
 * The key identifier that the draft recommends.
 * @example
 * ```js
 * import { issuerId } from 'airlock-tee/acta';
 * issuerId(signer.publicKey).startsWith('sb:issuer:'); // => true
 * ```
 */
export function issuerId(publicKey: Uint8Array): string {
  return `sb:issuer:${fingerprint(publicKey)}`;
}

export function kidOf({ kid, publicKey }: ActaKey): string {
  return kid ?? issuerId(publicKey);
}

export function isValidAt(key: ActaKey, time: number): boolean {
  return time >= (key.validFrom ?? -Infinity) && time < (key.validUntil ?? Infinity);
}

/** Such as "from 2026-01-01T00:00:00.000Z", or the empty string for a key with no window. */
export function describeWindow({ validFrom, validUntil }: ActaKey): string {
  const from = validFrom === undefined ? '' : `from ${formatTime(validFrom)}`;
  const until = validUntil === undefined ? '' : `until ${formatTime(validUntil)}`;
  return `${from} ${until}`.trim();
}

export function checkWindow(key: ActaKey, time: number): void {
  if (isValidAt(key, time)) return;
  throw new PolicyError(
    'ACTA_KEY_OUT_OF_WINDOW',
    `the envelope is dated ${formatTime(time)}, but its key is valid ${describeWindow(key)}`,
  );
}
