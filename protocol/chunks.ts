// A log as immutable files, under the same paths on a relay, in an archive and in object storage.
import { concat, uint32be, view } from './bytes.js';
import { VerificationError } from './errors.js';

export type ChunkKind = 'entries' | 'nodes';

export const CHUNK_ITEMS: Readonly<Record<ChunkKind, number>> = { entries: 256, nodes: 2048 };

const NODE_BYTES = 32;

export interface Chunk {
  kind: ChunkKind;
  /** The number of its first entry, or the index of its first node. */
  first: bigint;
  count: number;
}

/** The chunks that hold `total` items. The last may be short. */
export function* chunksOf(kind: ChunkKind, total: bigint): Generator<Chunk> {
  const full = BigInt(CHUNK_ITEMS[kind]);
  for (let first = 0n; first < total; first += full)
    yield { kind, first, count: Number(total - first < full ? total - first : full) };
}

/** A short chunk has its count in its name, so that it never changes either. */
export function chunkPath({ kind, first, count }: Chunk): string {
  const full = CHUNK_ITEMS[kind];
  return `/log/chunks/${kind}/${first / BigInt(full)}${count < full ? `.${count}` : ''}`;
}

/** Nodes stand end to end. Each entry follows its length as 32 bits, big-endian. */
export function encodeChunk(kind: ChunkKind, items: readonly Uint8Array[]): Uint8Array {
  return concat(...(kind === 'nodes' ? items : items.flatMap((i) => [uint32be(i.length), i])));
}

export function decodeChunk(chunk: Chunk, bytes: Uint8Array): Uint8Array[] {
  const items: Uint8Array[] = [];
  const lengths = view(bytes);
  let at = 0;
  while (items.length < chunk.count && at + 4 <= bytes.length) {
    const start = chunk.kind === 'nodes' ? at : at + 4;
    at = start + (chunk.kind === 'nodes' ? NODE_BYTES : lengths.getUint32(at));
    items.push(bytes.subarray(start, at));
  }
  if (items.length === chunk.count && at === bytes.length) return items;
  const message = `${chunkPath(chunk)} does not hold exactly ${chunk.count} ${chunk.kind}`;
  throw new VerificationError('ENTRY_MALFORMED', message);
}

/** Where a log is read from: a relay, or an archive with the same paths. Nothing from it is trusted. */
export interface LogSource {
  /** Throws if there is nothing at `path`. */
  get(path: string): Promise<Uint8Array>;
}
