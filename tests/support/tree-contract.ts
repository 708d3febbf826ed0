// What the RFC 6962 tree must do on every store.
import { expect, it } from 'vitest';
import { Appender } from '../../host/log/appender.js';
import { Draft } from '../../host/log/draft.js';
import { completeTree, readFrontier } from '../../host/log/subtrees.js';
import { TreeProver } from '../../host/log/tree-prover.js';
import { concat, fromUtf8, toHex, utf8 } from '../../protocol/bytes.js';
import { ed25519Signer, randomBytes, sha256 } from '../../protocol/crypto/index.js';
import { noteKey } from '../../protocol/tlog/keys.js';
import { verifyTreeConsistency, verifyTreeInclusion } from '../../protocol/tlog/proofs.js';
import { foldPeaks, hashLeaf, merkleRoot } from '../../protocol/tlog/tree.js';

const entries = (from, to) => Array.from({ length: to - from }, (_, n) => utf8(`e${from + n}`));
const leaves = (from, to) => entries(from, to).map((entry) => hashLeaf(sha256(entry)));
const head = (size) => ({ size: BigInt(size), root: merkleRoot(leaves(0, size)) });
const append = (store, from, to) =>
  new Appender(store).append(async () => ({ entries: entries(from, to) }));

/** As a version of Airlock that keeps no tree. */
const appendWithoutTree = (store, from, to) =>
  store.update(async (log) => {
    const draft = await Draft.begin(log);
    draft.apply({ entries: entries(from, to) });
    return { ...draft.toBatch(), records: [] };
  });

async function expectTree(store, size) {
  const frontier = await readFrontier(store);
  expect([frontier.size, toHex(foldPeaks(frontier.peaks))]).toEqual([
    BigInt(size),
    toHex(head(size).root),
  ]);
}

function proverOf(store) {
  const signer = ed25519Signer(randomBytes(32));
  return new TreeProver(store, noteKey('log.test', 'log', signer.publicKey), signer);
}

/** `open()` gives an empty store, which is closed after the test. */
export function treeContract(open) {
  it('writes the tree with its entries, and proves from it', async () => {
    const store = await open();
    for (const [from, to] of [
      [0, 1],
      [1, 16],
      [16, 17],
      [17, 600],
    ]) {
      await append(store, from, to);
      await expectTree(store, to);
    }
    const prover = proverOf(store);
    for (const [from, to] of [
      [1, 1],
      [15, 16],
      [17, 255],
      [256, 600],
      [333, 599],
    ]) {
      const path = await prover.inclusion(BigInt(from - 1), BigInt(to));
      verifyTreeInclusion(sha256(utf8(`e${from - 1}`)), path, head(to));
      verifyTreeConsistency(
        head(from),
        head(to),
        await prover.consistency(BigInt(from), BigInt(to)),
      );
    }
    const tile = async (level, index, width) => {
      const bytes = await prover.tile({ level, index, width });
      return bytes && toHex(bytes);
    };
    expect(await tile(0, 2n, 88)).toBe(toHex(concat(...leaves(512, 600))));
    expect(await tile(1, 0n, 2)).toBe(toHex(concat(head(256).root, merkleRoot(leaves(256, 512)))));
    expect(await tile('entries', 1n, 1)).toBe(`0020${toHex(sha256(utf8('e256')))}`);
    for (const absent of [
      [0, 2n, 89],
      [1, 0n, 3],
      [2, 0n, 1],
      [63, 0n, 1],
      ['entries', 2n, 256],
    ])
      expect(await tile(...absent)).toBeUndefined();
    const records = await store.records(utf8('tlog/'), 1000);
    // The frontier, and 37 + 18 + 9 + 4 + 2 + 1 subtrees.
    expect(records.filter(([key]) => fromUtf8(key.subarray(0, 5)) === 'tlog/')).toHaveLength(72);
  });

  it('catches up on what was appended without a tree, though it is cut short', async () => {
    const store = await open();
    await append(store, 0, 5);
    await appendWithoutTree(store, 5, 40);
    await append(store, 40, 50);
    await expectTree(store, 50);

    await appendWithoutTree(store, 50, 8300);
    let commits = 0;
    const update = (decide) =>
      commits++ ? Promise.reject(new Error('killed')) : store.update(decide);
    await expect(completeTree({ ...store, update })).rejects.toThrow('killed');
    // A reader hashes on to the end of the 16 entries that it is in.
    await expectTree(store, (50 + 4096) | 15);
    await append(store, 8300, 8310);
    await expectTree(store, (50 + 2 * 4096) | 15);
    expect(await proverOf(store).checkpoint()).toMatchObject({ size: 8310n });
    await expectTree(store, 8310);
  });
}
