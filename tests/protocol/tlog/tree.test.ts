import { describe, expect, it } from 'vitest';
import { fromHex, toHex, uint32be } from '../../../protocol/bytes.js';
import { sha256 } from '../../../protocol/crypto/index.js';
import {
  proveTreeConsistency,
  proveTreeInclusion,
  verifyTreeConsistency,
  verifyTreeInclusion,
} from '../../../protocol/tlog/proofs.js';
import { parseTilePath, tileEnd, tilePath } from '../../../protocol/tlog/tiles.js';
import {
  EMPTY_FRONTIER,
  extendFrontier,
  foldPeaks,
  hashLeaf,
  merkleRoot,
  readRoot,
} from '../../../protocol/tlog/tree.js';
import { codeOf, rejectionOf } from '../../support/errors.js';

function treeOf(leaves) {
  const hashes = leaves.map(hashLeaf);
  const over = (start, end) => merkleRoot(hashes.slice(start, end));
  return {
    over,
    head: (size) => ({ size: BigInt(size), root: over(0, size) }),
    read: async (subtrees) =>
      subtrees.map(({ height, index }) =>
        over(Number(index) << height, (Number(index) + 1) << height),
      ),
  };
}

const leaves = Array.from({ length: 13 }, (_, n) => sha256(uint32be(n)));
const { over, head, read } = treeOf(leaves);
const OTHER = new Uint8Array(32).fill(7);
const altered = (hashes) => [
  ...hashes.map((_, at) => hashes.with(at, OTHER)),
  ...hashes.map((_, at) => hashes.toSpliced(at, 1)),
  [...hashes, OTHER],
];

describe('the RFC 6962 tree', () => {
  it("has the root of Certificate Transparency's eight test leaves", () => {
    const inputs = ['', '00', '10', '2021', '3031', '40414243', '5051525354555657'];
    const tree = treeOf([...inputs, '606162636465666768696a6b6c6d6e6f'].map(fromHex));
    expect(toHex(tree.head(8).root)).toBe(
      '5dc9da79a70659a9ad559cb701ded9a2ab9d823aad2f4960cfe370eff4604328',
    );
  });

  it('has one root, whether grown, read or computed whole', async () => {
    let frontier = EMPTY_FRONTIER;
    for (const [size, leaf] of leaves.entries()) {
      expect(foldPeaks(frontier.peaks)).toEqual(head(size).root);
      expect(await readRoot(read, BigInt(size))).toEqual(head(size).root);
      ({ frontier } = extendFrontier(frontier, leaf));
    }
  });

  it('gives the proofs of the examples in section 2.1.3', async () => {
    const [l, k] = [over(4, 7), over(0, 4)];
    expect((await proveTreeInclusion(read, 3n, 7n)).path).toEqual([over(2, 3), over(0, 2), l]);
    expect(await proveTreeConsistency(read, 3n, 7n)).toEqual([
      over(2, 3),
      over(3, 4),
      over(0, 2),
      l,
    ]);
    expect(await proveTreeConsistency(read, 4n, 7n)).toEqual([l]);
    expect(await proveTreeConsistency(read, 6n, 7n)).toEqual([over(4, 6), over(6, 7), k]);
  });

  it('accepts each path, and no changed one', async () => {
    for (let size = 1; size <= leaves.length; size++) {
      for (const [at, leaf] of leaves.slice(0, size).entries()) {
        const { index, path } = await proveTreeInclusion(read, BigInt(at), BigInt(size));
        const check = (proof, entry = leaf) =>
          codeOf(() => verifyTreeInclusion(entry, proof, head(size)));
        expect(check({ index, path })).toBe(null);
        expect(check({ index, path }, OTHER)).toBe('NOT_IN_LOG');
        expect(check({ index: index + 1n, path })).toBe('NOT_IN_LOG');
        for (const wrong of altered(path)) expect(check({ index, path: wrong })).toBe('NOT_IN_LOG');
      }
    }
    expect(await rejectionOf(proveTreeInclusion(read, 3n, 3n))).toBe('BAD_REQUEST');
  });

  it('accepts each consistency proof, and no changed one', async () => {
    const check = (...given) => codeOf(() => verifyTreeConsistency(...given));
    for (let to = 0; to <= leaves.length; to++) {
      for (let from = 0; from <= to; from++) {
        const [a, b] = [head(from), head(to)];
        const proof = await proveTreeConsistency(read, a.size, b.size);
        expect(check(a, b, proof)).toBe(null);
        expect(check({ ...a, root: OTHER }, b, proof)).toBe('LOG_INCONSISTENT');
        if (from > 0) expect(check(a, { ...b, root: OTHER }, proof)).toBe('LOG_INCONSISTENT');
        if (from < to) expect(check(b, a, proof)).toBe('LOG_INCONSISTENT');
        for (const wrong of altered(proof)) expect(check(a, b, wrong)).toBe('LOG_INCONSISTENT');
      }
    }
    expect(await rejectionOf(proveTreeConsistency(read, 4n, 3n))).toBe('BAD_REQUEST');
  });
});

describe('a tile', () => {
  it.each([
    ['0/000', { level: 0, index: 0n, width: 256 }, 256n],
    ['1/001.p/17', { level: 1, index: 1n, width: 17 }, 69_888n],
    ['entries/x001/x234/067.p/1', { level: 'entries', index: 1234067n, width: 1 }, 315_921_153n],
  ])('is at %s', (path, tile, end) => {
    expect(tilePath(tile)).toBe(`/tlog/tile/${path}`);
    expect(parseTilePath(`/tlog/tile/${path}`)).toEqual(tile);
    expect(tileEnd(tile)).toBe(end);
  });

  it('has no other spelling', () => {
    const paths = '0/0 00/000 64/000 0/x000/001 0/001/002 0/000.p/0 0/000.p/01 0/000.p/256 0/000/';
    for (const path of paths.split(' '))
      expect(parseTilePath(`/tlog/tile/${path}`)).toBeUndefined();
  });
});
