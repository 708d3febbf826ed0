import { newCti, receiptEmitter } from '../protocol/air/emit.js';
import { type Random, type Signer, sha256 } from '../protocol/crypto/index.js';
import { ServiceError } from '../protocol/errors.js';
import { type Identity, policyVersion } from '../protocol/identity.js';
import { signTally, type Tally } from '../protocol/tally.js';
import type { Standing, StandingEvidence } from './standing-evidence.js';

/** What was observed of one inference. */
export interface Inference {
  request: Uint8Array;
  responseHash: Uint8Array;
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
  readonly #signer: Signer;
  readonly #standing: StandingEvidence;
  readonly #random: Random;
  readonly #unacknowledged: IssuedReceipt[] = [];
  #acknowledged = 0n;
  #tallies = 0n;
  #peak = { readAt: 0, megabytes: 0n };
  #emitter: { evidence: Standing; emit: ReturnType<typeof emitterFor> } | undefined;

  constructor(identity: Identity, signer: Signer, standing: StandingEvidence, random: Random) {
    this.#identity = identity;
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

  issue({ request, responseHash, nonce, executionMs }: Inference): IssuedReceipt {
    const evidence = this.#standing.current;
    if (this.#emitter?.evidence !== evidence)
      this.#emitter = { evidence, emit: emitterFor(this.#identity, evidence, this.#signer) };
    const now = this.#standing.now();
    const bytes = this.#emitter.emit({
      iat: Math.floor(now / 1000),
      cti: newCti(this.#random),
      eat_nonce: nonce,
      request_hash: sha256(request),
      response_hash: responseHash,
      sequence_number: this.#lastIssued() + 1n,
      execution_time_ms: BigInt(Math.ceil(executionMs)),
      memory_peak_mb: this.#memoryPeak(now),
    });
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

  /** Receipts of the same millisecond share a reading, which costs a third as much as a signature. */
  #memoryPeak(now: number): bigint {
    if (now !== this.#peak.readAt)
      this.#peak = {
        readAt: now,
        megabytes: BigInt(Math.ceil(process.resourceUsage().maxRSS / 1024)),
      };
    return this.#peak.megabytes;
  }

  #lastIssued(): bigint {
    return this.#acknowledged + BigInt(this.#unacknowledged.length);
  }
}

function emitterFor(identity: Identity, evidence: Standing, signer: Signer) {
  const shared = {
    iss: identity.issuer,
    model_id: identity.model_id,
    model_version: identity.model_version,
    model_hash: identity.model_hash,
    model_hash_scheme: identity.model_hash_scheme,
    attestation_doc_hash: evidence.hash,
    enclave_measurements: evidence.measurements,
    policy_version: policyVersion(identity),
    security_mode: identity.security_mode,
  };
  return receiptEmitter(shared, signer);
}
