/** A map that forgets the entry set longest ago, so that strangers cannot exhaust memory. */
export class Recent<Value> {
  readonly #capacity: number;
  #young = new Map<string, Value>();
  #old = new Map<string, Value>();

  /** It holds at least the last `capacity` entries, and at most twice as many. */
  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  get(key: string): Value | undefined {
    return this.#young.get(key) ?? this.#old.get(key);
  }

  set(key: string, value: Value): void {
    this.#young.set(key, value);
    if (this.#young.size >= this.#capacity) [this.#old, this.#young] = [this.#young, new Map()];
  }
}
