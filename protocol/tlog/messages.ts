// The relay's two routes for proofs in the RFC 6962 tree. They spare a reader the tiles.
import * as v from 'valibot';
import { base64, toHex } from '../bytes.js';
import { parseAs } from '../errors.js';
import { parseJson } from '../json.js';
import { base64Bytes, conform, type Schema } from '../schema.js';
import { parseTreeSize } from './checkpoint.js';
import type { TreePath } from './proofs.js';
import { formatQuorum, type Quorum } from './quorum.js';

export const MAX_PROOF_ENTRIES = 16;
export const MAX_PROOF_WAIT_MS = 30_000;

export interface TreeProofQuery {
  /** The SHA-256 of each entry that the checkpoint must cover. */
  entries?: readonly Uint8Array[] | undefined;
  /** The fewest entries that it may have. */
  size?: bigint | undefined;
  /** By default, the relay's own. */
  quorum?: Quorum | undefined;
  /** How long the relay may wait for such a checkpoint. By default it does not. */
  waitMs?: number | undefined;
}

/** A checkpoint with its cosignatures, and a path for each entry that was asked for, in order. */
export interface TreeProof {
  checkpoint: string;
  paths: TreePath[];
}

export type TreeProofJson = { checkpoint: string; paths: { index: string; path: string[] }[] };

export function treeProofPath({ entries = [], size, quorum, waitMs }: TreeProofQuery): string {
  const query = [
    entries.length > 0 && `entries=${entries.map(toHex).join(',')}`,
    size !== undefined && `size=${size}`,
    quorum !== undefined && `quorum=${formatQuorum(quorum)}`,
    waitMs !== undefined && `wait=${Math.ceil(Math.min(Math.max(waitMs, 0), MAX_PROOF_WAIT_MS))}`,
  ].filter(Boolean);
  return `/tlog/proof${query.length > 0 ? '?' : ''}${query.join('&')}`;
}

export function treeConsistencyPath(from: bigint, to: bigint): string {
  return `/tlog/consistency?from=${from}&to=${to}`;
}

const hashes = v.pipe(v.array(base64Bytes(32, 32)), v.maxLength(65));

export const treePathSchema: Schema<TreePath> = v.strictObject({
  index: v.pipe(v.string(), v.transform(parseTreeSize)),
  path: hashes,
});

export function treePathToJson({ index, path }: TreePath): TreeProofJson['paths'][number] {
  return { index: String(index), path: path.map((hash) => base64.encode(hash)) };
}

export function treeProofToJson({ checkpoint, paths }: TreeProof): TreeProofJson {
  return { checkpoint, paths: paths.map(treePathToJson) };
}

/** Verifies nothing. */
export function readTreeProof(json: string | Uint8Array): TreeProof {
  const schema = v.object({ checkpoint: v.string(), paths: v.array(treePathSchema) });
  return parseAs('PROOF_MALFORMED', 'the proof', () => conform(schema, parseJson(json)));
}

/** Verifies nothing. */
export function readTreeConsistency(json: string | Uint8Array): Uint8Array[] {
  return parseAs('PROOF_MALFORMED', 'the consistency proof', () =>
    conform(v.object({ proof: hashes }), parseJson(json)),
  ).proof;
}
