import type { Clock } from '../../protocol/time.js';

/** A queue in which sources take turns, however much each has put in. */
export class Rota<Item> {
  readonly #queues = new Map<string, Set<Item>>();

  get empty(): boolean {
    return this.#queues.size === 0;
  }

  add(source: string, item: Item): void {
    this.#queues.set(source, (this.#queues.get(source) ?? new Set<Item>()).add(item));
  }

  remove(source: string, item: Item): void {
    const queue = this.#queues.get(source);
    queue?.delete(item);
    if (queue?.size === 0) this.#queues.delete(source);
  }

  /** Takes the first item of the source whose turn it is, and sends that source to the back. */
  next(): Item | undefined {
    for (const [source, queue] of this.#queues) {
      const [item] = queue;
      this.#queues.delete(source);
      queue.delete(item as Item);
      if (queue.size > 0) this.#queues.set(source, queue);
      return item;
    }
    return undefined;
  }
}

const STARTS_PER_ROUND = 8;
const COSTLY_ROUND_MS = 5;
const MAX_REST_MS = 250;

/**
 * Starts only a few requests in each round of the event loop, so that a flood of them cannot keep
 * the relay from its other work. It limits starts alone: a request that then waits holds no place.
 */
export class Turns {
  readonly #waiting = new Rota<() => void>();
  readonly #clock: Clock;
  #started = 0;
  #scheduled = false;

  constructor(clock: Clock = () => performance.now()) {
    this.#clock = clock;
  }

  /** Gives undefined if the request may start at once. */
  take(source: string): Promise<void> | undefined {
    if (this.#started >= STARTS_PER_ROUND)
      return new Promise((start) => this.#waiting.add(source, start));
    this.#started += 1;
    if (!this.#scheduled) this.#schedule();
    return undefined;
  }

  #schedule(): void {
    this.#scheduled = true;
    let began = 0;
    setImmediate(() => {
      began = this.#clock();
      for (
        this.#started = 0;
        this.#started < STARTS_PER_ROUND && !this.#waiting.empty;
        this.#started++
      )
        this.#waiting.next()?.();
    });
    // Only the requests that were just started run between the two.
    setImmediate(() => this.#after(this.#clock() - began));
  }

  /** Node accepts one connection in a round, so costly rounds with no rest would keep callers out. */
  #after(spentMs: number): void {
    if (this.#started === 0) this.#scheduled = false;
    else if (spentMs < COSTLY_ROUND_MS || this.#waiting.empty) this.#schedule();
    else setTimeout(() => this.#schedule(), Math.min(spentMs, MAX_REST_MS));
  }
}
