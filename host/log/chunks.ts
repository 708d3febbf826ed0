import { type Chunk, encodeChunk } from '../../protocol/chunks.js';
import { leafCount, leafIndex } from '../../protocol/mmr/indices.js';
import { missing } from '../store/failure.js';
import type { StoreReader } from '../store/store.js';

/** Undefined until the log holds all of the chunk. */
export async function readChunk(store: StoreReader, chunk: Chunk): Promise<Uint8Array | undefined> {
  const { kind, first, count } = chunk;
  const size = await store.size();
  if (first + BigInt(count) > (kind === 'nodes' ? size : leafCount(size))) return undefined;
  const items =
    kind === 'nodes'
      ? await store.nodes(Array.from({ length: count }, (_, offset) => first + BigInt(offset)))
      : await store.entries(leafIndex(first), count);
  if (items.length < count) throw missing(`an entry after number ${first}`);
  return encodeChunk(kind, items);
}
