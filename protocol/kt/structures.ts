// The parts from which messages are built, under the draft's names.
import {
  type Cases,
  type Codec,
  fixed,
  opaque,
  select,
  struct,
  uint8,
  uint16,
  uint32,
  uint64,
  vector,
} from './tls.js';

export const HASH_LENGTH = 32;
export const OPENING_LENGTH = 16;
export const MAX_LABEL_LENGTH = 255;
export const MAX_VERSION: number = 2 ** 32 - 1;
/** The most elements that a `<0..2^8-1>` vector holds. */
export const MAX_ELEMENTS = 255;

export const NodeValue: Codec<Uint8Array> = fixed(HASH_LENGTH);
export const Opening: Codec<Uint8Array> = fixed(OPENING_LENGTH);
export const Label: Codec<Uint8Array> = opaque(uint8);
export const Value: Codec<Uint8Array> = opaque(uint32);
export const Signature: Codec<Uint8Array> = opaque(uint16);

export interface TreeHead {
  treeSize: number;
  signature: Uint8Array;
}
export const TreeHead: Codec<TreeHead> = struct({ treeSize: uint64, signature: Signature });

export interface AuditorTreeHead extends TreeHead {
  timestamp: number;
}
export const AuditorTreeHead: Codec<AuditorTreeHead> = struct({
  timestamp: uint64,
  treeSize: uint64,
  signature: Signature,
});

export interface PrefixLeaf {
  vrfOutput: Uint8Array;
  commitment: Uint8Array;
}
export const PrefixLeaf: Codec<PrefixLeaf> = struct({
  vrfOutput: NodeValue,
  commitment: NodeValue,
});

/**
 * A node of the prefix tree, encoded as the draft's `hashContent`. Proofs carry the type as well
 * as the value, since a parent's hash cannot be computed without it.
 */
export interface PrefixNode {
  type: 'empty' | 'leaf' | 'parent';
  value: Uint8Array;
}
const valued = struct<{ value: Uint8Array }>({ value: NodeValue });
export const NODE_TYPES: Cases<PrefixNode> = {
  empty: [0, valued],
  leaf: [1, valued],
  parent: [2, valued],
};
export const PrefixNode: Codec<PrefixNode> = select(NODE_TYPES);

/** For `nonInclusionParent`, `depth` is that of the missing child. */
export type PrefixSearchResult =
  | { type: 'inclusion'; depth: number }
  | { type: 'nonInclusionLeaf'; leaf: PrefixLeaf; depth: number }
  | { type: 'nonInclusionParent'; depth: number };
const PrefixSearchResult = select<PrefixSearchResult>({
  inclusion: [1, struct({ depth: uint8 })],
  nonInclusionLeaf: [2, struct({ leaf: PrefixLeaf, depth: uint8 })],
  nonInclusionParent: [3, struct({ depth: uint8 })],
});

export interface PrefixProof {
  results: PrefixSearchResult[];
  elements: PrefixNode[];
}
export function prefixProof(element: Codec<PrefixNode>): Codec<PrefixProof> {
  return struct({ results: vector(uint8, PrefixSearchResult), elements: vector(uint16, element) });
}
export const PrefixProof: Codec<PrefixProof> = prefixProof(PrefixNode);

export interface MonitorMapEntry {
  position: number;
  version: number;
}
export const MonitorMapEntry: Codec<MonitorMapEntry> = struct({
  position: uint64,
  version: uint32,
});
