// `CombinedTreeProof` on the wire. Its prefix proofs follow the same search keys through versions
// of one tree, so they share many nodes. Nothing hashes or signs this encoding.
import { toHex } from '../bytes.js';
import {
  NODE_TYPES,
  NodeValue,
  type PrefixNode,
  type PrefixProof,
  prefixProof,
} from './structures.js';
import { type Codec, select, struct, uint8, uint16, uint64, vector } from './tls.js';

/** `index` counts the nodes that the proof has spelled out so far, from 0. */
type Element = PrefixNode | { type: 'repeat'; index: number };
const Element = select<Element>({ ...NODE_TYPES, repeat: [3, struct({ index: uint16 })] });

const MAX_INDEX = 2 ** 16 - 1;

/** Serves one proof, in one direction. */
function sharedNodes(): Codec<PrefixNode> {
  const written = new Map<string, number>();
  const read: PrefixNode[] = [];
  return {
    write(node, out) {
      const name = `${node.type} ${toHex(node.value)}`;
      const index = written.get(name);
      if (index === undefined && written.size <= MAX_INDEX) written.set(name, written.size);
      Element.write(index === undefined ? node : { type: 'repeat', index }, out);
    },
    read(take) {
      const element = Element.read(take);
      if (element.type !== 'repeat') {
        read.push(element);
        return element;
      }
      const node = read[element.index];
      if (node) return node;
      throw new Error(`it repeats node ${element.index}, which it has not given`);
    },
  };
}

export interface CombinedTreeProof {
  timestamps: number[];
  prefixProofs: PrefixProof[];
  prefixRoots: Uint8Array[];
  inclusion: Uint8Array[];
}

const layout = () =>
  struct<CombinedTreeProof>({
    timestamps: vector(uint8, uint64),
    prefixProofs: vector(uint8, prefixProof(sharedNodes())),
    prefixRoots: vector(uint8, NodeValue),
    inclusion: vector(uint16, NodeValue),
  });

export const CombinedTreeProof: Codec<CombinedTreeProof> = {
  write: (proof, out) => layout().write(proof, out),
  read: (take) => layout().read(take),
};
