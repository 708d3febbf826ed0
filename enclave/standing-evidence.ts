import { setTimeout as sleep } from 'node:timers/promises';
import { sha256 } from '../protocol/crypto/index.js';
import { ServiceError } from '../protocol/errors.js';
import type { Clock } from '../protocol/time.js';
import type { Evidence } from './platform/platform.js';

const RETRY_MS = 1000;

export interface Standing extends Evidence {
  hash: Uint8Array;
  /** The hardware's clock minus the system's, which drifts inside an enclave. */
  clockOffset: number;
}

type Attest = () => Promise<Evidence>;

/** The evidence that receipts name. It is due for renewal after a third of its life. */
export class StandingEvidence {
  readonly #attest: Attest;
  readonly #clock: Clock;
  #current: Standing;
  #renewal: Promise<void> | undefined;

  static async obtain(attest: Attest, clock: Clock): Promise<StandingEvidence> {
    return new StandingEvidence(attest, clock, stand(await attest(), clock));
  }

  private constructor(attest: Attest, clock: Clock, first: Standing) {
    this.#attest = attest;
    this.#clock = clock;
    this.#current = first;
  }

  get current(): Standing {
    return this.#current;
  }

  /** The time by the hardware's clock. */
  now(): number {
    return Math.max(this.#clock() + this.#current.clockOffset, this.#current.issuedAt);
  }

  async renewIfDue(): Promise<void> {
    if (this.#lifeUsed() >= 1 / 3) await this.renew();
  }

  async renew(): Promise<void> {
    this.#renewal ??= this.#attest()
      .then((evidence) => {
        this.#current = stand(evidence, this.#clock);
      })
      .finally(() => {
        this.#renewal = undefined;
      });
    await this.#renewal;
  }

  /** Throws unless the evidence will outlast an inference that starts now. */
  async ensureUsable(): Promise<void> {
    if (this.#lifeUsed() < 0.9) return;
    await this.renewIfDue().catch((cause: unknown) => {
      throw new ServiceError(
        'EVIDENCE_UNAVAILABLE',
        'the evidence is expiring and cannot be renewed',
        { cause },
      );
    });
  }

  /** For a receipt that is owed already: it waits out a failure, for as long as the evidence is spent. */
  async untilUsable(): Promise<void> {
    for (;;) {
      await this.ensureUsable().catch(() => {});
      if (this.#lifeUsed() < 0.99) return;
      await sleep(RETRY_MS, undefined, { ref: false });
    }
  }

  #lifeUsed(): number {
    const { issuedAt, expiresAt } = this.#current;
    return (this.now() - issuedAt) / (expiresAt - issuedAt);
  }
}

function stand(evidence: Evidence, clock: Clock): Standing {
  return { ...evidence, hash: sha256(evidence.bytes), clockOffset: evidence.issuedAt - clock() };
}
