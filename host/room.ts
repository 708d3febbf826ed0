// A limit that one source may use in full, and that still shuts no other out. A fixed share for each
// source would fail a busy client, and everyone behind a reverse proxy.

/** What is kept beyond a limit, for sources that hold little. */
export function spareOf(limit: number): number {
  return Math.floor(limit / 4);
}

/** Past the limit a source may hold only as much as is still spare, so each leaves half to the next. */
export function hasRoom(limit: number, total: number, own: number, amount: number): boolean {
  return total + amount <= limit || own + amount <= limit + spareOf(limit) - total;
}

/** Counts what each source holds of something. */
export class Room {
  readonly #limit: number;
  readonly #held = new Map<string, number>();
  #total = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  heldBy(source: string): number {
    return this.#held.get(source) ?? 0;
  }

  fits(source: string, amount: number): boolean {
    return hasRoom(this.#limit, this.#total, this.heldBy(source), amount);
  }

  /** An answer cannot be refused once it is made, and what it adds past the limit takes no one's spare. */
  add(source: string, amount: number): void {
    const before = this.heldBy(source);
    const after = before + amount;
    this.#total += Math.min(after, this.#limit) - Math.min(before, this.#limit);
    if (after === 0) this.#held.delete(source);
    else this.#held.set(source, after);
  }
}
