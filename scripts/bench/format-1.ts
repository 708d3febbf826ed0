// Writes a log as the first release stored it, so that its migration can be measured.

import { openEnvironment, openTables } from '../../host/store/lmdb/environment.js';
import { VERSION_1_TABLES } from '../../host/store/lmdb/version-1.js';
import type { StoreReader } from '../../host/store/store.js';
import { concat, EMPTY, uint64be, utf8 } from '../../protocol/bytes.js';
import { leafIndex } from '../../protocol/mmr/indices.js';

const STEP = 50_000;

export async function writeFormat1(store: StoreReader, path: string): Promise<void> {
  const root = openEnvironment(path, false);
  const { meta, nodes, entries, leaves, records } = openTables(root, VERSION_1_TABLES);
  await meta.put(utf8('format-version'), uint64be(1n));
  for (let first = 0n; ; first += BigInt(STEP)) {
    const found = await store.entries(leafIndex(first), STEP);
    if (found.length === 0) break;
    const [start, end] = [leafIndex(first), leafIndex(first + BigInt(found.length))];
    const indices = Array.from({ length: Number(end - start) }, (_, at) => start + BigInt(at));
    const values = await store.nodes(indices);
    await root.batch(() => {
      for (const [at, value] of values.entries()) nodes.put(uint64be(start + BigInt(at)), value);
      for (const [at, bytes] of found.entries()) {
        const index = leafIndex(first + BigInt(at));
        entries.put(uint64be(index), bytes);
        leaves.put(values[Number(index - start)] as Uint8Array, uint64be(index));
      }
    });
  }
  for (let from = EMPTY; ; ) {
    const found = await store.records(from, STEP);
    const last = found.at(-1);
    if (last === undefined) return root.close();
    await root.batch(() => {
      for (const [key, value] of found) records.put(key, value);
    });
    from = concat(last[0], Uint8Array.of(0));
  }
}
