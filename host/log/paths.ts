import type { Accumulator } from '../../protocol/mmr/accumulator.js';
import type { InclusionProof, Node } from '../../protocol/mmr/inclusion.js';
import { peakIndices } from '../../protocol/mmr/indices.js';
import { missing } from '../store/failure.js';

/** A node, and once it has been merged, the way up from it. */
interface Link {
  value: Uint8Array;
  sibling: Link | undefined;
  parent: Link | undefined;
}

const linkTo = (value: Uint8Array): Link => ({ value, sibling: undefined, parent: undefined });

/** The paths of one batch's entries. They are noted as peaks merge, so a proof needs no arithmetic. */
export class Paths {
  readonly #first: bigint;
  readonly #peaks: Link[];
  readonly #added: Link[] = [];
  #peakAt: bigint[] | undefined;

  constructor({ size, peaks }: Accumulator) {
    this.#first = size;
    this.#peaks = peaks.map(linkTo);
  }

  /** Takes what `appendLeaf` gives: a leaf, and the parents that it completes. */
  add(nodes: readonly Uint8Array[]): void {
    let top: Link | undefined;
    for (const value of nodes) {
      const link = linkTo(value);
      if (top) {
        const left = this.#peaks.pop() as Link;
        left.sibling = top;
        top.sibling = left;
        left.parent = link;
        top.parent = link;
      }
      this.#added.push(link);
      top = link;
    }
    this.#peaks.push(top as Link);
    this.#peakAt = undefined;
  }

  /** As `proveInclusion`, for a node that has been added. */
  prove(index: bigint): { proof: InclusionProof; peak: Node } {
    let link = this.#added[Number(index - this.#first)];
    if (link === undefined) throw missing(`node ${index}`);
    const path: Uint8Array[] = [];
    for (; link.sibling && link.parent; link = link.parent) path.push(link.sibling.value);
    this.#peakAt ??= peakIndices(this.#first + BigInt(this.#added.length));
    const peak = { index: this.#peakAt[this.#peaks.indexOf(link)] as bigint, value: link.value };
    return { proof: { index, path }, peak };
  }
}
