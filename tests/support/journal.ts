// Log folders in the states that crashes leave.
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { JournalFile, START } from '../../host/store/journal/file.js';
import { openStore } from '../../host/store/open.js';
import { toHex } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';

export const inLog = (data, name) => join(data, 'log', name);

export async function using(data, work, options) {
  const store = await openStore({ data }, options);
  try {
    return await work(store);
  } finally {
    await store.close();
  }
}

/** Everything that a store shows, by every way in. */
export async function contentsOf(store) {
  const size = Number(await store.size());
  const entries = await store.entries(0n, size);
  const records = await store.records(new Uint8Array(0), 1e6);
  return {
    nodes: (await store.nodes(Array.from({ length: size }, (_, at) => BigInt(at)))).map(toHex),
    entries: entries.map((entry) => toHex(sha256(entry))),
    indices: await Promise.all(entries.map((entry) => store.indexOf(sha256(entry)))),
    records: records.map((record) => record.map(toHex).join('=')),
    values: await Promise.all(records.map(async ([key]) => toHex(await store.record(key)))),
  };
}

/** What a kill would leave of a folder whose store is open, with the journal as `change` makes it. */
export function copyOf(data, to, change = (bytes) => bytes) {
  cpSync(data, to, { recursive: true });
  writeFileSync(inLog(to, 'journal'), change(readFileSync(inLog(to, 'journal'))));
  return to;
}

export function batchesIn(data) {
  const file = new JournalFile(inLog(data, 'journal'), 'r');
  try {
    return [...file.batches(START)];
  } finally {
    file.close();
  }
}
