// The tests that every back end must pass.

import { afterEach, expect, it } from 'vitest';
import { Appender } from '../../host/log/appender.js';
import { openStore } from '../../host/store/open.js';
import { toHex, utf8 } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { rejectionOf } from './errors.js';
import { buildMmr } from './mmr.js';
import { treeContract } from './tree-contract.js';

const text = (bytes) => bytes && Buffer.from(bytes).toString();
export const entriesNamed = (count, prefix = 'entry') =>
  Array.from({ length: count }, (_, number) => utf8(`${prefix} ${number}`));
export const append = (store, entries) => new Appender(store).append(async () => ({ entries }));

/** `newPlace` gives an empty store's place; `setVersion` changes the format that it states. */
export function storeContract({ newPlace, setVersion }) {
  const opened = [];
  const open = async (place, options) => opened[opened.push(await openStore(place, options)) - 1];
  const closeAll = () => Promise.all(opened.splice(0).map((store) => store.close()));
  afterEach(closeAll);

  it('keeps nodes, entries and records across a restart', async () => {
    const place = await newPlace();
    const entries = entriesNamed(300);
    const first = await open(place);
    expect(await first.size()).toBe(0n);
    await append(first, entries.slice(0, 7));
    await append(first, entries.slice(7));
    await first.update(async () => ({ records: [[utf8('name'), utf8('value')]] }));
    await closeAll();

    const store = await open(place);
    const { nodes } = buildMmr(entries.map(sha256));
    const backwards = nodes.map((_, index) => BigInt(index)).reverse();
    expect(await store.size()).toBe(BigInt(nodes.length));
    expect((await store.nodes(backwards)).reverse().map(toHex)).toEqual(nodes.map(toHex));
    expect((await store.entries(0n, 1000)).map(text)).toEqual(entries.map(text));
    expect((await store.entries(3n, 2)).map(text)).toEqual(['entry 2', 'entry 3']);
    expect(await store.indexOf(sha256(entries[4]))).toBe(7n);
    expect(await store.indexOf(nodes[2])).toBeUndefined();
    expect(text(await store.record(utf8('name')))).toBe('value');
    expect(await rejectionOf(store.nodes([BigInt(nodes.length)]))).toBe('STORE_FAILED');
  });

  it('lists records in bytewise order, and replaces and removes them', async () => {
    const store = await open(await newPlace());
    const keys = [[0], [0, 0], [1], [1, 255], [2], [127], [128], [255]].map((key) =>
      Uint8Array.from(key),
    );
    await store.update(async () => ({ records: keys.toReversed().map((key) => [key, key]) }));
    await store.update(async () => ({
      records: [
        [keys[2], undefined],
        [keys[3], new Uint8Array(0)],
      ],
    }));
    const listed = async (from, limit) =>
      (await store.records(Uint8Array.from(from), limit)).map((record) =>
        record.map(toHex).join('='),
      );
    expect(await listed([], 3)).toEqual(['00=00', '0000=0000', '01ff=']);
    expect(await listed([3], 10)).toEqual(['7f=7f', '80=80', 'ff=ff']);
    expect(await store.record(keys[2])).toBeUndefined();
  });

  it('runs updates one at a time', async () => {
    const store = await open(await newPlace());
    const key = utf8('counter');
    const increment = () =>
      store.update(async (view) => ({
        records: [[key, utf8(`${Number(text(await view.record(key)) ?? 0) + 1}`)]],
      }));
    await Promise.all(Array.from({ length: 30 }, increment));
    expect(text(await store.record(key))).toBe('30');
  });

  it('writes all of a batch or none, and goes on after a failure', async () => {
    const store = await open(await newPlace());
    const batch = { nodes: [sha256(utf8('leaf'))], records: [[new Uint8Array(3000), utf8('v')]] };
    expect(await rejectionOf(store.update(async () => batch))).toBe('STORE_FAILED');
    await expect(store.update(() => Promise.reject(new Error('undecided')))).rejects.toThrow(
      'undecided',
    );
    expect(await store.size()).toBe(0n);
    await append(store, entriesNamed(1));
    expect(await store.size()).toBe(1n);
  });

  treeContract(async () => open(await newPlace()));

  it('holds a snapshot still while the log grows', async () => {
    const store = await open(await newPlace());
    await append(store, entriesNamed(2));
    const before = await store.records(new Uint8Array(0), 9);
    const seen = await store.snapshot(async (view) => {
      await new Appender(store).append(async () => ({
        entries: entriesNamed(5, 'later'),
        state: { later: utf8('value') },
      }));
      const records = await view.records(new Uint8Array(0), 9);
      return [
        await view.size(),
        (await view.entries(0n, 9)).length,
        records,
        await view.record(utf8('later')),
      ];
    });
    expect(seen).toEqual([3n, 2, before, undefined]);
    expect(await store.size()).toBe(11n);
  });

  it('refuses a newer format', async () => {
    const place = await newPlace();
    await open(place);
    await closeAll();
    await setVersion(place, 99);
    expect(await rejectionOf(open(place))).toBe('UNSUPPORTED_VERSION');
    expect(await rejectionOf(open(place, { readOnly: true }))).toBe('UNSUPPORTED_VERSION');
  });

  it('does not make a store that it was asked only to read', async () => {
    await expect(open(await newPlace(), { readOnly: true })).rejects.toThrow(
      /is none|holds no log/,
    );
  });

  return { open };
}
