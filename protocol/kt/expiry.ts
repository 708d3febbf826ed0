// Not in the draft, where a log's word that a version has expired goes unproved.
import { PolicyError } from '../errors.js';

/**
 * A log's refusal of a search by number. Only `searchLabel` makes sure that it is true.
 * @example
 * ```js
 * import { ExpiryError } from 'airlock-tee/kt';
 * // A transport hands the proof from the log's error on to the user.
 * await transport.search(searchRequest).catch((error) => {
 *   throw error instanceof ExpiryError ? new ExpiryError(error.message, error.proof) : error;
 * });
 * ```
 */
export class ExpiryError extends PolicyError {
  /** An encoded `ExpiryProof`. */
  readonly proof: Uint8Array;

  constructor(message: string, proof: Uint8Array, options?: ErrorOptions) {
    super('KT_VERSION_EXPIRED', message, options);
    this.proof = proof;
  }
}

export function expiredVersion(version: number, proof: Uint8Array): ExpiryError {
  return new ExpiryError(`version ${version} is past the log's maximum lifetime`, proof);
}
