import { expect, it } from 'vitest';
import { EMPTY, fromHex, toHex } from '../../../protocol/bytes.js';
import { baseLadder, monitorLadder } from '../../../protocol/kt/ladder.js';
import { frontier, pathTo } from '../../../protocol/kt/search-tree.js';
import { KT_128_SHA256_Ed25519, KT_128_SHA256_P256 } from '../../../protocol/kt/suites.js';
import {
  fixedVersionLadder,
  greatestVersionLadder,
} from '../../../protocol/kt/traversal/ladders.js';
import { run } from '../../../protocol/kt/traversal/source.js';
import { dataJson, describeWithData } from '../../support/data.js';

/** The versions that a ladder looks up in an entry whose greatest version is `greatest`. */
function lookedUp(ladder, { target, greatest }) {
  const lookups = { label: EMPTY, proved: [] };
  const lookup = (_label, _position, version) => version <= greatest;
  run(ladder(lookups, 0, target, true), { timestamp: () => 0, lookup, endLadder() {} });
  return lookups.proved.map(({ version }) => version);
}

describeWithData('outside Key Transparency vectors', () => {
  it.each([
    ['ECVRF-P256-SHA256-TAI', KT_128_SHA256_P256],
    ['ECVRF-EDWARDS25519-SHA512-TAI', KT_128_SHA256_Ed25519],
  ])('%s gives the proofs and outputs of RFC 9381', (name, { vrf }) => {
    const examples = dataJson('kt', 'rfc9381-tai.json')[name];
    expect(examples).toHaveLength(3);
    for (const { sk, pk, alpha, pi, beta } of examples) {
      const prover = vrf.prover(fromHex(sk));
      const { proof, output } = prover.prove(fromHex(alpha));
      const verified = vrf.verify(fromHex(pk), fromHex(alpha), fromHex(pi));
      const found = [prover.publicKey, proof, output, prover.hash(fromHex(alpha)), verified];
      expect(found.map(toHex)).toEqual([pk, pi, beta, beta, beta]);
    }
  });

  const answers = {
    base_ladder: (row) => baseLadder(row.greatest),
    fixed_version_ladder: (row) => lookedUp(fixedVersionLadder, row),
    monitor_ladder: (row) => monitorLadder(row.target),
    greatest_version_ladder: (row) => lookedUp(greatestVersionLadder, row),
    frontier: (row) => frontier(row.size),
    path_from_root: (row) => pathTo(row.entry, row.size),
  };

  it('gives every ladder and search tree answer', () => {
    const tables = dataJson('kt', 'ladders-and-search-tree.json');
    expect(Object.keys(tables)).toEqual(Object.keys(answers));
    for (const [name, rows] of Object.entries(tables)) {
      expect(rows.map(answers[name]), name).toEqual(rows.map((row) => row.versions ?? row.entries));
    }
  });
});
