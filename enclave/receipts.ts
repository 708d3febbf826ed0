import { emitReceipt, newCti } from '../protocol/air/emit.js';
import { type Random, type Signer, sha256 } from '../protocol/crypto/index.js';
import { ServiceError } from '../protocol/errors.js';
import { type Identity, policyVersion } from '../protocol/identity.js';
import { signTally, type Tally } from '../protocol/tally.js';
import type { Standing, StandingEvidence } from './standing-evidence.js';

/** What was observed of one inference. */
export interface Inference {
  request: Uint8Array;
  response: Uint8Array;
  nonce: Uint8Array | undefined;
  executionMs: number;
}

export interface IssuedReceipt {
  bytes: Uint8Array;
  /** The evidence that it names. */
  evidence: Standing;
}

/** Numbers and signs receipts, and keeps each until the relay says that it is durable. */
export class Receipts {
  readonly #identity: Identity;
  readonly #policyVersion: string;
  readonly #signer: Signer;
  readonly #standing: StandingEvidence;
  readonly #random: Random;
  readonly #unacknowledged: IssuedReceipt[] = [];
  #acknowledged = 0n;
  #tallies = 0n;

  constructor(identity: Identity, signer: Signer, standing: StandingEvidence, random: Random) {
    this.#identity = identity;
    this.#policyVersion = policyVersion(identity);
    this.#signer = signer;
    this.#standing = standing;
    this.#random = random;
  }

  /** The highest sequence number that is durable. Numbers start at 1. */
  get acknowledged(): bigint {
    return this.#acknowledged;
  }

  get unacknowledged(): readonly IssuedReceipt[] {
    return this.#unacknowledged;
  }

  issue({ request, response, nonce, executionMs }: Inference): IssuedReceipt {
    const identity = this.#identity;
    const evidence = this.#standing.current;
    const bytes = emitReceipt(
      {
        iss: identity.issuer,
        iat: Math.floor(this.#standing.now() / 1000),
        cti: newCti(this.#random),
        eat_nonce: nonce,
        model_id: identity.model_id,
        model_version: identity.model_version,
        model_hash: identity.model_hash,
        model_hash_scheme: identity.model_hash_scheme,
        request_hash: sha256(request),
        response_hash: sha256(response),
        attestation_doc_hash: evidence.hash,
        enclave_measurements: evidence.measurements,
        policy_version: this.#policyVersion,
        sequence_number: this.#lastIssued() + 1n,
        execution_time_ms: BigInt(Math.ceil(executionMs)),
        memory_peak_mb: BigInt(Math.ceil(process.resourceUsage().maxRSS / 1024)),
        security_mode: identity.security_mode,
      },
      this.#signer,
    );
    const receipt = { bytes, evidence };
    this.#unacknowledged.push(receipt);
    return receipt;
  }

  /** Signs how many receipts there have been. */
  tally(kind: Pick<Tally, 'final' | 'challenge'>): Uint8Array {
    const time = Math.floor(this.#standing.now());
    const tally = { ...kind, serial: ++this.#tallies, count: this.#lastIssued(), time };
    return signTally(tally, this.#signer);
  }

  acknowledge(sequence: bigint): void {
    if (sequence > this.#lastIssued()) {
      throw new ServiceError(
        'LINK_PROTOCOL',
        `receipt ${sequence} was acknowledged but never issued`,
      );
    }
    if (sequence <= this.#acknowledged) return;
    this.#unacknowledged.splice(0, Number(sequence - this.#acknowledged));
    this.#acknowledged = sequence;
  }

  #lastIssued(): bigint {
    return this.#acknowledged + BigInt(this.#unacknowledged.length);
  }
}
