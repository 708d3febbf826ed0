// One file of the simulated disk: the bytes that are safe, and the changes that are not yet.
import type { Dice } from './dice.js';

const SECTOR = 512;

/** With no `bytes`, it makes `at` the file's size. */
export interface Edit {
  at: number;
  bytes?: Buffer;
  /** After a failed flush Linux takes the pages for clean, and no later flush writes them. */
  state: 'cached' | 'safe' | 'abandoned';
}

/** Of a torn write only the start lands. Of a scrambled one, later sectors land without an earlier one. */
export type Fate = 'kept' | 'dropped' | 'torn' | 'scrambled';

class Content {
  size = 0;
  /** Zero from `size` on. */
  #room = Buffer.alloc(0);

  get bytes(): Buffer {
    return this.#room.subarray(0, this.size);
  }

  apply({ at, bytes }: Pick<Edit, 'at' | 'bytes'>): void {
    this.resize(bytes ? Math.max(this.size, at + bytes.length) : at);
    bytes?.copy(this.#room, at);
  }

  resize(size: number): void {
    if (size > this.#room.length) this.#room = Buffer.concat([this.bytes], Math.ceil(size * 1.5));
    if (size < this.size) this.#room.fill(0, size, this.size);
    this.size = size;
  }
}

export class DiskFile {
  readonly mode: number;
  /** Writes to a mapping cannot be seen, so each cut loses all of them. */
  mapped = false;
  /** In their order. A safe one waits here only behind one that is not. */
  edits: Edit[] = [];
  readonly #safe = new Content();

  constructor(mode: number, bytes: Buffer = Buffer.alloc(0)) {
    this.mode = mode;
    this.#safe.apply({ at: 0, bytes });
  }

  get safe(): Buffer {
    return this.#safe.bytes;
  }

  /** What a reader sees while the power is on. */
  cached(): Buffer {
    const content = new Content();
    for (const edit of [{ at: 0, bytes: this.safe }, ...this.edits]) content.apply(edit);
    return content.bytes;
  }

  settle(): void {
    while (this.edits[0]?.state === 'safe') this.#safe.apply(this.edits.shift() as Edit);
  }

  /**
   * Gives the ranges that may now differ from what a reader saw. Each edit has a fate of its own,
   * which yields whatever a disk could by writing them in another order.
   */
  cut(fateOf: (edit: Edit) => Fate, dice: Dice): [from: number, to: number][] {
    const edits = this.edits.splice(0);
    for (const edit of edits) {
      const fate = edit.state === 'safe' ? 'kept' : fateOf(edit);
      const { at, bytes } = edit;
      if (fate === 'kept') this.#safe.apply(edit);
      else if (bytes && fate !== 'dropped') this.#tear(at, bytes, fate, dice);
    }
    if (this.mapped) return [[0, Infinity]];
    return edits.map(({ at, bytes }) => [at, at + (bytes?.length ?? Infinity)]);
  }

  #tear(at: number, bytes: Buffer, fate: Fate, dice: Dice): void {
    const end = at + bytes.length;
    const land = (from: number, to: number): void => {
      if (to > from) this.#safe.apply({ at: from, bytes: bytes.subarray(from - at, to - at) });
    };
    // The new size can reach the disk without the bytes.
    if (dice(2) === 0) this.#safe.resize(Math.max(this.#safe.size, end));
    const first = Math.floor(at / SECTOR);
    const count = Math.ceil(end / SECTOR) - first;
    const broken = dice(fate === 'torn' ? count : Math.max(1, count - 1));
    const patterns = [
      (sector: number) => sector > broken,
      () => true,
      (sector: number) => sector === count - 1 || dice(2) === 0,
    ];
    const lands =
      (fate === 'scrambled' && patterns[dice(patterns.length)]) ||
      ((sector: number) => sector < broken);
    for (let sector = 0; sector < count; sector++) {
      const from = Math.max(at, (first + sector) * SECTOR);
      const to = Math.min(end, (first + sector + 1) * SECTOR);
      if (sector !== broken && lands(sector)) land(from, to);
      else if (sector === broken && dice(3) === 0) land(from, from + dice(to - from));
    }
  }
}
