import { decodeAttestationEntry } from '../../protocol/attestation.js';
import { toHex } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { isRejection } from '../../protocol/errors.js';
import type { LoggedEvidence } from './facts.js';

/** A receipt names its enclave's present evidence, or, if it was resent, one shortly before. */
export const KEPT_PER_ENCLAVE = 8;

type Indexed = LoggedEvidence & { hash: string };

/** Finds attestation entries by the hash of their evidence. It verifies nothing. */
export class EvidenceIndex {
  readonly #byHash = new Map<string, Indexed[]>();
  readonly #unreached = new Map<bigint, Indexed>();
  readonly #byEnclave = new Map<string, Indexed[]>();

  readonly find = (hash: string): LoggedEvidence[] => this.#byHash.get(hash) ?? [];

  /** Entries are added as they are read, which is ahead of the replay. */
  add(number: bigint, entry: Uint8Array): void {
    try {
      const hash = toHex(sha256(decodeAttestationEntry(entry).evidence));
      // A copy, or the entry would keep its whole chunk in memory.
      const indexed = { number, entry: new Uint8Array(entry), hash };
      this.#unreached.set(number, indexed);
      this.#byHash.set(hash, [...(this.#byHash.get(hash) ?? []), indexed]);
    } catch (error) {
      // The examiner reports it.
      if (!isRejection(error)) throw error;
    }
  }

  /** The replay has reached entry `number`. Evidence that failed is kept under the enclave ''. */
  reached(number: bigint, enclave: string): void {
    const indexed = this.#unreached.get(number);
    if (indexed === undefined) return;
    this.#unreached.delete(number);
    const kept = [...(this.#byEnclave.get(enclave) ?? []), indexed];
    for (const old of kept.splice(0, kept.length - KEPT_PER_ENCLAVE)) {
      const rest = this.#byHash.get(old.hash)?.filter((other) => other !== old) ?? [];
      if (rest.length > 0) this.#byHash.set(old.hash, rest);
      else this.#byHash.delete(old.hash);
    }
    this.#byEnclave.set(enclave, kept);
  }
}
