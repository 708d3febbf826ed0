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

/**
 * Starts only a few requests in each round of the event loop, so that a flood of them cannot keep
 * the relay from its other work. It limits starts alone: a request that then waits holds no place.
 */
export class Turns {
  readonly #waiting = new Rota<() => void>();
  #started = 0;

  /** Gives undefined if the request may start at once. */
  take(source: string): Promise<void> | undefined {
    if (this.#started >= STARTS_PER_ROUND)
      return new Promise((start) => this.#waiting.add(source, start));
    this.#count();
    return undefined;
  }

  #count(): void {
    if (this.#started++ > 0) return;
    setImmediate(() => {
      this.#started = 0;
      while (this.#started < STARTS_PER_ROUND && !this.#waiting.empty) {
        this.#count();
        this.#waiting.next()?.();
      }
    });
  }
}
