// A model's files as they come from the host. Nothing reads them as a model until their hash is right.
import { totalmem } from 'node:os';
import type { Offer } from '../../link/delivery.js';
import { equal } from '../../protocol/bytes.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { readChoices } from '../model/choices.js';
import { nameFrom } from '../model/contents.js';
import { chooseGraph, discard, type ModelFiles, WEIGHTS } from '../model/files.js';
import { hashModel } from '../model/hash.js';
import { openAge } from './age.js';

export function refused(reason: string): InputError {
  return new InputError('MODEL_REFUSED', reason);
}

/** Throws unless an enclave could take these files. */
export function checkOffer({ files, scheme }: Offer): void {
  try {
    for (const { name } of files)
      if (nameFrom('the offer', name) !== name) throw new Error('a name is not in its plain form');
  } catch (cause) {
    throw refused(messageOf(cause));
  }
  if (new Set(files.map(({ name }) => name)).size < files.length)
    throw refused('the offer names a file twice');
  // This hash covers no name, and a name could have the file read as something else.
  if (scheme === 'sha256-single' && (files.length > 1 || files[0]?.name !== WEIGHTS))
    throw refused(`sha256-single covers one file, which must be offered as ${WEIGHTS}`);
  const mebibytes = (bytes: number): number => Math.ceil(bytes / 2 ** 20);
  const size = files.reduce((sum, file) => sum + file.size, 0);
  if (2 * size > totalmem())
    throw refused(
      `loading ${mebibytes(size)} MiB takes over twice that, and the enclave has ${mebibytes(totalmem())} MiB`,
    );
}

/** Which of the files is the graph follows from those that are hashed, and not from the host's word. */
export function graphOf(files: ReadonlyMap<string, Uint8Array>): string {
  const graphs = [...files.keys()].filter((name) => name.endsWith('.onnx'));
  return chooseGraph(graphs, readChoices({ files }).graph);
}

export class Parcel {
  readonly offer: Offer;
  readonly #files: Map<string, Uint8Array>;
  /** What is still to come of each file. */
  readonly #gaps: Uint8Array[];

  constructor(offer: Offer) {
    this.offer = offer;
    this.#files = new Map(offer.files.map(({ name, size }) => [name, new Uint8Array(size)]));
    this.#gaps = [...this.#files.values()].filter(({ length }) => length > 0);
  }

  get whole(): boolean {
    return this.#gaps.length === 0;
  }

  add(piece: Uint8Array): void {
    const [gap] = this.#gaps;
    if (gap === undefined || piece.length > gap.length)
      throw refused('a file is longer than the offer said');
    gap.set(piece);
    if (piece.length < gap.length) this.#gaps[0] = gap.subarray(piece.length);
    else this.#gaps.shift();
  }

  /** Gives the files once they have the offer's hash. After a wrong `key`, another can be tried. */
  open(key?: Uint8Array): Map<string, Uint8Array> {
    const { hash, scheme } = this.offer;
    const files = new Map<string, Uint8Array>();
    try {
      for (const [name, bytes] of this.#files) files.set(name, key ? openAge(bytes, key) : bytes);
      if (!equal(hashModel({ files }, scheme), hash))
        throw refused('the files do not have the hash to which this enclave is bound');
    } catch (error) {
      if (key) discard({ files });
      throw error;
    }
    if (key) this.discard();
    return files;
  }

  discard(): void {
    discard({ files: this.#files });
  }
}

export function modelOf({ name, hash, scheme }: Offer, files: Map<string, Uint8Array>): ModelFiles {
  return { id: name, hash, scheme, contents: { graph: graphOf(files), files } };
}
