import { open } from 'lmdb';
import { expect, it } from 'vitest';
import { toBlocks } from '../../../host/store/journal/block.js';
import { Indexer } from '../../../host/store/journal/indexer.js';
import { openTables } from '../../../host/store/lmdb/environment.js';
import { numberAt } from '../../../host/store/lmdb/numbers.js';
import { planScatter, readScatter } from '../../../host/store/lmdb/scatter.js';
import { toHex, utf8 } from '../../../protocol/bytes.js';
import { sha256 } from '../../../protocol/crypto/index.js';
import { using } from '../../support/journal.js';
import { useScratch } from '../../support/scratch.js';
import { append, entriesNamed } from '../../support/store-contract.js';

const scratch = useScratch();
const hashOf = (seed) => sha256(utf8(String(seed)));
const randomOf = (seed) => numberAt(hashOf(seed), 0);
const text = (bytes) => bytes && Buffer.from(bytes).toString();

it('finds and lists every pair after 600 commits, and keeps its buckets short', async () => {
  const root = open({ path: scratch.folder(), noSync: true });
  const { table } = openTables(root, ['table']);
  const pairs = [];
  for (let commit = 0; commit < 600; commit++) {
    const keys = [0, 1, 2, 3].map((at) => randomOf(`${commit}/${at}`));
    // The ends of the range, a key with many values, and a key that is another pair's value.
    if (commit % 100 === 0) keys.push(0, 2 ** 48 - 1, 2 ** 47, 5);
    const added = keys.map((key, at) => [key, pairs.length + at]);
    root.transactionSync(planScatter(table, added));
    pairs.push(...added);
  }
  const scatter = readScatter(table);
  const sorted = pairs.toSorted((a, b) => a[0] - b[0] || a[1] - b[1]);
  expect([...scatter.from(0)]).toEqual(sorted);
  expect([...scatter.from(sorted[999][0])]).toEqual(sorted.slice(999));
  for (const [key] of sorted.filter((_, at) => at < 20 || at % 7 === 0))
    expect(scatter.valuesOf(key).sort((a, b) => a - b)).toEqual(
      sorted.filter(([other]) => other === key).map(([, value]) => value),
    );
  expect(scatter.valuesOf(1)).toEqual([]);
  const buckets = [...table.getKeys({ start: new Uint8Array(2) })].map((key) =>
    toHex(key.subarray(0, 12)),
  );
  const longest = Math.max(...buckets.map((bucket, at) => buckets.lastIndexOf(bucket) - at + 1));
  expect(longest).toBeLessThanOrEqual(16);
  await root.close();
});

it('agrees with a map on records, wherever they are between journal and index', async () => {
  // Ids that begin alike, and names that only look like a receipt's.
  const ids = Array.from({ length: 24 }, (_, at) =>
    toHex(hashOf(at % 8))
      .slice(0, 12)
      .concat(toHex(hashOf(at)).slice(0, 20)),
  );
  const names = [
    ...[
      ...ids,
      '0'.repeat(32),
      'f'.repeat(32),
      '',
      'A'.repeat(32),
      ids[0].slice(1),
      `${ids[0]}0`,
    ].map((id) => `receipt/${id}`),
    ...['a', 'proof/1', 'receipt', 'receipt0', 'z'],
  ];
  const [data, model] = [scratch.folder(), new Map()];
  const expectModel = async (store) => {
    const sorted = [...model].sort(([a], [b]) => (a < b ? -1 : 1));
    for (const name of names) {
      expect(text(await store.record(utf8(name)))).toBe(model.get(name));
      for (const from of [name, `${name}\0`])
        expect((await store.records(utf8(from), 3)).map((record) => record.map(text))).toEqual(
          sorted.filter(([other]) => other >= from).slice(0, 3),
        );
    }
  };
  for (let start = 0; start < 10; start++)
    await using(data, async (store) => {
      for (let batch = 0; batch < 2; batch++) {
        const roll = (name) => randomOf(`${start}/${batch}/${name}`) % 12;
        const changed = names.filter((name) => roll(name) < 3);
        for (const name of changed)
          roll(name) === 0 ? model.delete(name) : model.set(name, `${start}/${batch}`);
        const records = changed.map((name) => [
          utf8(name),
          model.has(name) ? utf8(model.get(name)) : undefined,
        ]);
        await store.update(async () => ({ records }));
      }
      if (start % 3 === 0) await expectModel(store);
    });
  await using(data, expectModel, { readOnly: true });
});

it('finds entries and records while they move to the index', async () => {
  const data = scratch.folder();
  await using(data, async (store) => {
    const late = utf8('late');
    expect(await store.record(late)).toBeUndefined();
    await store.update(async () => ({ records: [[late, late]] }));
    const entries = entriesNamed(9000);
    for (let at = 0; at < entries.length; at += 1500) {
      await append(store, entries.slice(at, at + 1500));
      for (const entry of [entries[0], entries[at >> 1], entries[at + 1499]])
        expect(await store.entries(await store.indexOf(sha256(entry)), 1)).toEqual([entry]);
      expect(text(await store.record(late))).toBe('late');
    }
    expect(await store.indexOf(sha256(entries[0]).fill(0, 6))).toBeUndefined();
    await using(data, async (reader) => expect(await reader.entries(0n, 1e4)).toHaveLength(9000), {
      readOnly: true,
    });
  });
});

it('goes on while the index fails, up to a bound, and then loses nothing', async () => {
  const [taken, failures] = [[], []];
  let works = false;
  const add = async (backlogs) =>
    works ? taken.push(...backlogs) : Promise.reject(new Error('full'));
  const indexer = new Indexer({ add }, (error) => failures.push(error));
  const half = (at) => toBlocks({ records: [[utf8(`${at}`), new Uint8Array(2 << 20)]] }, 0, at);
  for (let at = 0; at < 15; at++) {
    indexer.add(half(at));
    indexer.tend();
    expect(indexer.pace()).toBeUndefined();
    await new Promise(setImmediate);
  }
  expect(failures).toHaveLength(7);
  indexer.add(half(15));
  await expect(indexer.pace()).rejects.toThrow('full');
  works = true;
  await indexer.pace();
  expect(taken.flatMap(({ records }) => [...records.keys()])).toHaveLength(16);
  expect(indexer.backlogs.map(({ load }) => load)).toEqual([0]);
});
