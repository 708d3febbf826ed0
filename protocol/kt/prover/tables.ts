// Only `heads` and `versionCounts` are ever overwritten. A reader that starts from the head
// therefore needs no snapshot, and can prove against any earlier size of the log.
import type { Subtree } from '../log-tree.js';
import {
  AuditorTreeHead,
  Label,
  NodeValue,
  Opening,
  PrefixLeaf,
  PrefixNode,
  Signature,
  Value,
} from '../structures.js';
import { optional, struct, uint8, uint32, uint64, vector } from '../tls.js';
import { type KeyValueReader, Singleton, type Table, table } from './storage.js';

export interface Head {
  configurationId: Uint8Array;
  size: number;
  auditorTreeHead: AuditorTreeHead | undefined;
}
export const heads: Table<null, Head> = table(
  'h',
  Singleton,
  struct<Head>({
    configurationId: NodeValue,
    size: uint64,
    auditorTreeHead: optional(AuditorTreeHead),
  }),
);

export interface Entry {
  timestamp: number;
  prefixRoot: Uint8Array;
  /** Over the tree that ends with this entry. */
  signature: Uint8Array;
  /** The auditor's newest head at the time when this entry was added. */
  auditorTreeHead: AuditorTreeHead | undefined;
}
export const entries: Table<number, Entry> = table(
  'e',
  uint64,
  struct<Entry>({
    timestamp: uint64,
    prefixRoot: NodeValue,
    signature: Signature,
    auditorTreeHead: optional(AuditorTreeHead),
  }),
);

export const addedLeaves: Table<number, PrefixLeaf[]> = table(
  'a',
  uint64,
  vector(uint8, PrefixLeaf),
);

export const logNodes: Table<Subtree, Uint8Array> = table(
  'n',
  struct<Subtree>({ size: uint64, start: uint64 }),
  NodeValue,
);

// Prefix tree nodes are stored under their values, so versions of the tree share all that is equal.
export interface Children {
  left: PrefixNode;
  right: PrefixNode;
}
export const prefixParents: Table<Uint8Array, Children> = table(
  'p',
  NodeValue,
  struct<Children>({ left: PrefixNode, right: PrefixNode }),
);
export const prefixLeaves: Table<Uint8Array, PrefixLeaf> = table('q', NodeValue, PrefixLeaf);

export const versionCounts: Table<Uint8Array, number> = table('c', Label, uint64);

export interface LabelVersion {
  label: Uint8Array;
  version: number;
}
const LabelVersion = struct<LabelVersion>({ label: Label, version: uint32 });

export interface VersionRecord extends PrefixLeaf {
  /** The first log entry that holds the version. */
  position: number;
}
export const versions: Table<LabelVersion, VersionRecord> = table(
  'v',
  LabelVersion,
  struct<VersionRecord>({ position: uint64, vrfOutput: NodeValue, commitment: NodeValue }),
);

export interface Content {
  opening: Uint8Array;
  prefix: Uint8Array | undefined;
  value: Uint8Array;
}
export const contents: Table<LabelVersion, Content> = table(
  'd',
  LabelVersion,
  struct<Content>({ opening: Opening, prefix: optional(Signature), value: Value }),
);

/** The greatest version of a label in one log entry, or -1 if it holds none. */
export async function greatestVersionAt(
  reader: KeyValueReader,
  label: Uint8Array,
  position: number,
): Promise<number> {
  let held = -1;
  let notHeld = (await versionCounts.find(reader, label)) ?? 0;
  // The newest version is the likeliest, so the bisection starts there.
  for (let version = notHeld - 1; version > held; version = Math.floor((held + notHeld) / 2)) {
    if ((await versions.get(reader, { label, version })).position <= position) held = version;
    else notHeld = version;
  }
  return held;
}
