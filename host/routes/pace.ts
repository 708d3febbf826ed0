// Shares out the signatures that anyone may ask of an enclave.
import { ServiceError } from '../../protocol/errors.js';
import type { Clock } from '../../protocol/time.js';
import { Rota } from '../http/turns.js';
import { Buckets } from '../policy/rate.js';

/** What an enclave allows its relay: ten a second, and fifty at once. One source may have it all. */
const EACH = { count: 50, periodMs: 5000 };
/** The same rate with a smaller burst, so that the enclave itself never has to refuse. */
const ALL = { count: 45, periodMs: 4500 };
const MAX_WAIT_MS = 15_000;

export class Pace {
  readonly #what: string;
  readonly #clock: Clock;
  readonly #each = new Buckets(EACH);
  readonly #all = new Buckets(ALL);
  readonly #waiting = new Rota<() => void>();
  #timer: NodeJS.Timeout | undefined;

  constructor(what: string, clock: Clock = () => performance.now()) {
    this.#what = what;
    this.#clock = clock;
  }

  /** Refuses a source that is past its own rate. Any other waits, and sources take turns. */
  async take(source: string): Promise<void> {
    const now = this.#clock();
    if (this.#each.wait(source, now) > 0) throw this.#refusal(' from this address');
    this.#each.take(source, now);
    await new Promise<void>((resolve, reject) => {
      const start = (): void => {
        clearTimeout(patience);
        resolve();
      };
      const patience = setTimeout(() => {
        this.#waiting.remove(source, start);
        reject(this.#refusal());
      }, MAX_WAIT_MS).unref();
      this.#waiting.add(source, start);
      this.#serve();
    });
  }

  #serve(): void {
    clearTimeout(this.#timer);
    while (!this.#waiting.empty) {
      const now = this.#clock();
      const wait = this.#all.wait('', now);
      if (wait > 0) {
        this.#timer = setTimeout(() => this.#serve(), Math.ceil(wait)).unref();
        return;
      }
      this.#all.take('', now);
      this.#waiting.next()?.();
    }
  }

  #refusal(whose: string = ''): ServiceError {
    return new ServiceError('RATE_LIMITED', `too many requests for ${this.#what}${whose}`);
  }
}
