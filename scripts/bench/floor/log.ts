// The floor's log: the hashes of both trees, and one write and one flush for each group of entries.
// It has no index, and nothing reads it.
import { fdatasyncSync, fsyncSync, openSync, writeSync } from 'node:fs';
import { sha256 } from './crypto.js';

/** The file is filled beforehand and written in a ring, so that a flush changes no metadata. */
const FILE_BYTES = 16 << 20;
const PAGE = Buffer.alloc(4096);
const [ZERO, ONE] = [Buffer.of(0), Buffer.of(1)];

export interface Leaf {
  hash: Buffer;
  /** It is complete after the commit. */
  path: Buffer[];
  peak: Buffer;
}

interface Peak {
  hash: Buffer;
  height: number;
  /** Those under it that wait for the commit. */
  leaves: Leaf[];
}

export class FloorLog {
  readonly #file: number;
  readonly #range: Peak[] = [];
  readonly #tlog: Peak[] = [];
  readonly #unwritten: Buffer[] = [];
  #position = 0;

  constructor(path: string) {
    this.#file = openSync(path, 'w');
    // Page by page: after one large write, the kernel may keep and flush much larger pieces.
    for (let at = 0; at < FILE_BYTES; at += PAGE.length) writeSync(this.#file, PAGE);
    fsyncSync(this.#file);
  }

  get peaks(): Buffer[] {
    return this.#range.map(({ hash }) => hash);
  }

  add(entry: Buffer): Leaf {
    const hash = sha256(entry);
    const leaf = { hash, path: [], peak: hash };
    this.#unwritten.push(entry);
    this.#grow(this.#range, { hash, height: 0, leaves: [leaf] });
    this.#grow(this.#tlog, { hash: sha256(Buffer.concat([ZERO, hash])), height: 0, leaves: [] });
    return leaf;
  }

  commit(): void {
    const bytes = Buffer.concat(this.#unwritten.splice(0));
    if (this.#position + bytes.length > FILE_BYTES) this.#position = 0;
    this.#position += writeSync(this.#file, bytes, 0, bytes.length, this.#position);
    fdatasyncSync(this.#file);
    for (const { hash, leaves } of this.#range)
      for (const leaf of leaves.splice(0)) leaf.peak = hash;
  }

  #grow(peaks: Peak[], added: Peak): void {
    let right = added;
    while (peaks.at(-1)?.height === right.height) {
      const left = peaks.pop() as Peak;
      for (const { path } of left.leaves) path.push(ZERO, right.hash);
      for (const { path } of right.leaves) path.push(ONE, left.hash);
      const hash = sha256(Buffer.concat([left.hash, right.hash]));
      right = { hash, height: right.height + 1, leaves: left.leaves.concat(right.leaves) };
    }
    peaks.push(right);
  }
}
