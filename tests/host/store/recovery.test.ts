import {
  closeSync,
  cpSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { crc32 } from 'node:zlib';
import { afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import { encodeBlocks, toBlocks } from '../../../host/store/journal/block.js';
import { JournalFile } from '../../../host/store/journal/file.js';
import { utf8 } from '../../../protocol/bytes.js';
import { sha256 } from '../../../protocol/crypto/index.js';
import { rejectionOf } from '../../support/errors.js';
import { batchesIn, contentsOf, copyOf, inLog, using } from '../../support/journal.js';
import { useScratch } from '../../support/scratch.js';
import { append, entriesNamed } from '../../support/store-contract.js';

const scratch = useScratch();
afterEach(() => vi.restoreAllMocks());

const long = (count, name) => entriesNamed(count, name.padEnd(700, '.'));
const flip = (at) => (bytes) => bytes.fill(bytes[at] ^ 1, at, at + 1);
const endOf = (batch) => batch.at(-1).offset + batch.at(-1).length;

describe('a journal of one indexed batch and two more', () => {
  let killed, before, after, indexed, middle, last;
  const copy = (change) => copyOf(killed, scratch.folder(), change);
  beforeAll(async () => {
    const data = scratch.folder();
    await using(data, (store) => append(store, long(30, 'indexed')));
    await using(data, async (store) => {
      await append(store, long(2, 'middle'));
      before = await contentsOf(store);
      await append(store, long(30, 'last'));
      after = await contentsOf(store);
      killed = copyOf(data, scratch.folder());
    });
    [indexed, middle, last] = batchesIn(killed);
    expect([indexed.length, middle.length, last.length]).toEqual([3, 1, 3]);
  });

  it('keeps whole batches that the index lacks, for a reader as for a writer', async () => {
    const data = copy();
    expect(await using(data, contentsOf, { readOnly: true })).toEqual(after);
    expect(await using(data, contentsOf)).toEqual(after);
    expect(statSync(inLog(data, 'journal')).size).toBe(endOf(last));
  });

  const lose = (from, to) => (bytes) => bytes.fill(0, from, to);
  it.each([
    ['cut in a head', () => (bytes) => bytes.subarray(0, last[0].offset + 9)],
    ['cut between blocks', () => (bytes) => bytes.subarray(0, last[2].offset)],
    ['cut before its last byte', () => (bytes) => bytes.subarray(0, endOf(last) - 1)],
    ['without its first block', () => lose(last[0].offset, last[1].offset)],
    ['without a sector in the middle', () => lose(last[1].offset + 512, last[1].offset + 1024)],
    [
      'with a head that states 4 GB',
      () => (bytes) => bytes.fill(255, last[0].offset + 8, last[0].offset + 12),
    ],
    [
      'with a block in the place of another',
      () => (bytes) => {
        bytes.copy(bytes, last[0].offset, middle[0].offset, endOf(middle));
        return bytes;
      },
    ],
  ])('drops all of a last batch that is %s, and goes on', async (_, tear) => {
    const data = copy(tear());
    expect(await using(data, contentsOf, { readOnly: true })).toEqual(before);
    await using(data, async (store) => {
      expect(await contentsOf(store)).toEqual(before);
      expect(statSync(inLog(data, 'journal')).size).toBe(endOf(middle));
      await append(store, long(30, 'last'));
      expect(await contentsOf(store)).toEqual(after);
    });
  });

  it('refuses a broken batch that has another after it, and changes nothing', async () => {
    const data = copy(flip(middle[0].offset + 200));
    const found = readFileSync(inLog(data, 'journal'));
    for (const readOnly of [true, false])
      await expect(using(data, contentsOf, { readOnly })).rejects.toThrow(
        `damaged or cut short at byte ${middle[0].offset}`,
      );
    expect(readFileSync(inLog(data, 'journal')).equals(found)).toBe(true);
  });

  it('refuses a journal that lacks what the index has seen', async () => {
    for (const change of [
      (bytes) => bytes.subarray(0, endOf(indexed) - 1),
      lose(endOf(indexed) - 600),
    ])
      await expect(using(copy(change), contentsOf)).rejects.toThrow('which its index has seen');
  });

  it('refuses a damaged header, and a missing journal', async () => {
    const data = copy(flip(21));
    await expect(using(data, contentsOf)).rejects.toThrow('at byte 0');
    rmSync(inLog(data, 'journal'));
    await expect(using(data, contentsOf)).rejects.toThrow('its journal is missing');
  });

  it('gives an error for an old block that is damaged, and serves the others', async () => {
    await using(copy(flip(indexed[0].offset + 40)), async (store) => {
      expect(await rejectionOf(store.nodes([0n]))).toBe('STORE_FAILED');
      expect(await rejectionOf(store.entries(0n, 1))).toBe('STORE_FAILED');
      expect(await store.entries(BigInt(indexed[1].first), 1)).toHaveLength(1);
    });
  });

  it('builds a removed index again, and refuses that of another journal', async () => {
    const [data, other] = [copy(), scratch.folder()];
    await using(other, (store) => append(store, long(30, 'indexed')));
    cpSync(inLog(other, 'index'), inLog(data, 'index'), { recursive: true });
    await expect(using(data, contentsOf)).rejects.toThrow('the index of another journal');
    rmSync(inLog(data, 'index'), { recursive: true });
    await expect(using(data, contentsOf, { readOnly: true })).rejects.toThrow('start a relay');
    expect(await using(data, contentsOf)).toEqual(after);
  });
});

it('does not take a block that a caller put inside a torn entry for a later batch', async () => {
  const data = scratch.folder();
  await using(data, async (store) => {
    // The header, a block's head, a record's lengths and its key come first.
    const offset = 28 + 29 + 6 + 1;
    const forged = encodeBlocks(toBlocks({ nodes: [sha256(utf8('x'))] }, 0, offset), 0);
    await store.update(async () => ({ records: [[utf8('k'), forged]] }));
    const torn = copyOf(data, scratch.folder(), flip(28));
    expect(readFileSync(inLog(torn, 'journal')).indexOf(forged)).toBe(offset);
    expect((await using(torn, contentsOf)).records).toEqual([]);
  });
});

it.each([0, 9])(
  'shows no batch whose flush failed, and writes it again first (after %i)',
  async (earlier) => {
    const data = scratch.folder();
    await using(data, async (store) => {
      const put = (name) => store.update(async () => ({ records: [[utf8(name), utf8('v')]] }));
      for (let count = 0; count <= earlier; count++) await put('first');
      // It takes writes, loses them, and refuses a flush.
      const broken = openSync('/dev/null', 'w');
      const fd = vi.spyOn(JournalFile.prototype, 'fd', 'get').mockReturnValue(broken);
      const outcomes = [await rejectionOf(put('doubted')), await rejectionOf(put('refused'))];
      fd.mockRestore();
      closeSync(broken);
      expect(outcomes).toEqual(['STORE_FAILED', 'STORE_FAILED']);
      expect(await store.record(utf8('doubted'))).toBeUndefined();
      await put('later');
      const names = batchesIn(data).map(([{ records }]) => Buffer.from(records[0][0]).toString());
      expect(names.slice(-3)).toEqual(['first', 'doubted', 'later']);
      expect(await store.record(utf8('doubted'))).toBeDefined();
    });
  },
);

it('refuses a journal of a newer format', async () => {
  const data = scratch.folder();
  await using(data, contentsOf);
  const header = readFileSync(inLog(data, 'journal'));
  header.writeUInt32BE(3, 16);
  header.writeUInt32BE(crc32(header.subarray(0, 24)), 24);
  writeFileSync(inLog(data, 'journal'), header);
  expect(await rejectionOf(using(data, contentsOf))).toBe('UNSUPPORTED_VERSION');
});

it('refuses a batch that it could not give back as it came, and any use once closed', async () => {
  const hash = sha256(utf8('e'));
  const store = await using(scratch.folder(), async (store) => {
    for (const batch of [
      { nodes: [hash.subarray(1)] },
      { nodes: [hash], entries: [{ index: 1n, hash, bytes: utf8('e') }] },
      { records: [[new Uint8Array(0), hash]] },
    ])
      expect(await rejectionOf(store.update(async () => batch))).toBe('STORE_FAILED');
    await append(store, entriesNamed(1));
    return store;
  });
  await expect(store.update(async () => ({}))).rejects.toThrow('closed');
  await expect(store.entries(0n, 1)).rejects.toThrow();
});

it('makes all of its files at the first start, since a later one may find the disk full', async () => {
  const data = scratch.folder();
  const filesAfterStart = () =>
    using(data, () => {}).then(() => readdirSync(data, { recursive: true }).sort());
  expect(await filesAfterStart()).toEqual(await filesAfterStart());
});
