import { EMPTY } from './bytes.js';

/** Joins a body as it arrives. Kept apart, a piece of one byte would cost a hundred. */
export class Pieces {
  #room = EMPTY;
  #length = 0;

  add(piece: Uint8Array): void {
    const end = this.#length + piece.length;
    if (end > this.#room.length) {
      const grown = new Uint8Array(Math.max(end, 2 * this.#room.length));
      grown.set(this.#room.subarray(0, this.#length));
      this.#room = grown;
    }
    this.#room.set(piece, this.#length);
    this.#length = end;
  }

  /** Gives what was added, and lets go of it. */
  take(): Uint8Array {
    const joined = this.#room.subarray(0, this.#length);
    this.#room = EMPTY;
    this.#length = 0;
    return joined;
  }
}
