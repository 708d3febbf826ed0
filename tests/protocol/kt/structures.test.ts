import { ED25519_TORSION_SUBGROUP, ed25519 } from '@noble/curves/ed25519.js';
import { bytesToNumberLE, numberToBytesLE } from '@noble/curves/utils.js';
import { sha512 } from '@noble/hashes/sha2.js';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { concat, fromHex, toHex, utf8 } from '../../../protocol/bytes.js';
import { CombinedTreeProof } from '../../../protocol/kt/combined-proof.js';
import * as kt from '../../../protocol/kt/index.js';
import { baseLadder } from '../../../protocol/kt/ladder.js';
import {
  EMPTY_TREE,
  evaluatePrefixProof,
  insertLeaves,
  leafNode,
} from '../../../protocol/kt/prefix-tree.js';
import { frontier } from '../../../protocol/kt/search-tree.js';
import { run } from '../../../protocol/kt/traversal/source.js';
import { updateView } from '../../../protocol/kt/traversal/view.js';
import { conform } from '../../../protocol/schema.js';
import { codeOf } from '../../support/errors.js';
import { keysAndConfig, MODES } from '../../support/kt.js';
import { filled } from '../../support/receipts.js';

describe('the encoding', () => {
  const decoding = (hex) => codeOf(() => kt.decode(kt.SearchRequest, fromHex(hex), 'it'));

  it('lays out a request as the draft does', () => {
    const request = { last: 2 ** 40 + 1, label: utf8('ab'), version: 3 };
    const hex = '01' + '0000010000000001' + '026162' + '01' + '00000003';
    expect(toHex(kt.encode(kt.SearchRequest, request))).toBe(hex);
    expect(kt.decode(kt.SearchRequest, fromHex(hex), 'it')).toEqual(request);
  });

  it('refuses short, long, non-canonical and oversized input', () => {
    expect(decoding('00016100')).toBe(null);
    for (const hex of ['', '000161', '0001610000', '02016100', '010020000000000000016100']) {
      expect(decoding(hex), hex).toBe('KT_MALFORMED');
    }
    expect(codeOf(() => kt.encode(kt.SearchRequest, { label: filled(256, 1) }))).toBe(
      'BAD_REQUEST',
    );
  });

  it('fails on random bytes with its own code only', () => {
    const codec = kt.SearchResponse(keysAndConfig().config);
    const property = fc.property(fc.uint8Array({ maxLength: 300 }), (bytes) => {
      expect(codeOf(() => kt.decode(codec, concat(filled(1, 2), bytes), 'it'))).toBe(
        'KT_MALFORMED',
      );
    });
    fc.assert(property, { seed: 1 });
  });
});

describe('a combined proof', () => {
  const node = (type, byte) => ({ type, value: filled(32, byte) });
  const holding = (...lists) => ({
    timestamps: [],
    prefixProofs: lists.map((elements) => ({ results: [], elements })),
    prefixRoots: [],
    inclusion: [],
  });
  const [one, two] = [`02${'01'.repeat(32)}`, `01${'01'.repeat(32)}`];
  const framed = (second) =>
    fromHex(`0002 000002${one}${two} 000002${second} 000000`.replaceAll(' ', ''));
  const proof = holding([node('parent', 1), node('leaf', 1)], [node('leaf', 1), node('parent', 1)]);
  const read = (bytes) => kt.decode(CombinedTreeProof, bytes, 'it');

  it('spells out each node once, and starts afresh in each message', () => {
    for (const _ of [1, 2]) {
      expect(kt.encode(CombinedTreeProof, proof)).toEqual(framed('030001030000'));
      expect(read(framed('030001030000'))).toEqual(proof);
    }
  });

  it('may spell out a node again', () => {
    expect(read(framed(two + one))).toEqual(proof);
  });

  it('may not repeat a node that it has not given', () => {
    expect(() => read(framed(`030002${one}`))).toThrow(/repeats node 2/);
  });

  it('holds more nodes than an index can name', () => {
    const many = Array.from({ length: 2 ** 16 + 1 }, (_, index) => ({
      type: 'leaf',
      value: numberToBytesLE(index, 32),
    }));
    const large = holding(many.slice(0, 2), many.slice(2), many.slice(-2));
    const [, , { elements }] = read(kt.encode(CombinedTreeProof, large)).prefixProofs;
    expect(elements).toEqual(many.slice(-2));
  });
});

describe('a configuration', () => {
  const json = (settings) => kt.configurationToJson(keysAndConfig(settings).config);

  it('is signed in the layout of the draft', () => {
    const { config } = keysAndConfig({ mode: MODES[2], auditorStartPos: 7, maximumLifetime: 4096 });
    const key = (bytes) => `0020${toHex(bytes)}`;
    const long = (value) => value.toString(16).padStart(16, '0');
    expect(toHex(kt.encodeConfiguration(config))).toBe(
      `000203${key(config.signaturePublicKey)}${key(config.vrfPublicKey)}` +
        `${long(5000)}${long(7)}${key(config.auditorPublicKey)}` +
        `${long(1000)}${long(10_000)}${long(1000)}01${long(4096)}`,
    );
  });

  it.each(MODES)('survives JSON in %s mode', (mode) => {
    for (const suite of kt.CIPHER_SUITES) {
      const { config } = keysAndConfig({ mode, suite });
      expect(conform(kt.configurationSchema, kt.configurationToJson(config))).toEqual(config);
    }
  });

  it.each([
    [{ vrfPublicKey: ED25519_TORSION_SUBGROUP[1] }, /VRF key/],
    [{ signaturePublicKey: '00' }, /signature key/],
    [{ maximumLifetime: 1000 }, /maximum lifetime/],
    [{ suite: 'KT_128_SHA256_P256' }, /signature key/],
    [{ mode: MODES[1] }, /leafPublicKey/],
    [{ mode: MODES[1], leafPublicKey: '00' }, /signature key/],
  ])('is refused with %o', (change, message) => {
    expect(() => conform(kt.configurationSchema, { ...json(), ...change })).toThrow(message);
  });
});

it('the VRF refuses an unreduced scalar, a short proof and a key of small order', () => {
  const { vrf } = kt.KT_128_SHA256_Ed25519;
  const alpha = utf8('alpha');
  const { publicKey, prove } = vrf.prover(filled(32, 1));
  const { proof, output } = prove(alpha);
  const s = bytesToNumberLE(proof.subarray(48)) + ed25519.Point.Fn.ORDER;
  expect(vrf.verify(publicKey, alpha, proof)).toEqual(output);
  const unreduced = concat(proof.subarray(0, 48), numberToBytesLE(s, 32));
  expect(vrf.verify(publicKey, alpha, unreduced)).toBe(undefined);
  expect(vrf.verify(publicKey, alpha, proof.subarray(1))).toBe(undefined);
  expect(ED25519_TORSION_SUBGROUP.map(fromHex).some(vrf.validateKey)).toBe(false);
});

it('the VRF refuses a proof that holds under the identity as a key', () => {
  const { BASE, ZERO } = ed25519.Point;
  const [identity, alpha] = [ZERO.toBytes(), utf8('alpha')];
  const hash = (domain, ...parts) =>
    sha512(concat(Uint8Array.of(3, domain), ...parts, filled(1, 0)));
  const candidate = Array.from({ length: 20 }, (_, counter) =>
    hash(1, identity, alpha, filled(1, counter)).subarray(0, 32),
  ).find((bytes) => ed25519.utils.isValidPublicKey(bytes, false));
  const H = ed25519.Point.fromBytes(candidate).clearCofactor();
  // With a secret of 0 and a nonce of 1, Gamma is the identity for every input, and s is 1.
  const c = hash(2, ...[ZERO, H, ZERO, BASE, H].map((point) => point.toBytes())).subarray(0, 16);
  const proof = concat(identity, c, numberToBytesLE(1n, 32));
  expect(kt.KT_128_SHA256_Ed25519.vrf.verify(identity, alpha, proof)).toBe(undefined);
});

it('the VRF refuses a nonce of zero, whose points P-256 cannot encode', () => {
  const { vrf } = kt.KT_128_SHA256_P256;
  const [secret, alpha] = [filled(32, 1), utf8('alpha')];
  const { publicKey, prove } = vrf.prover(secret);
  const one = concat(filled(15, 0), filled(1, 1));
  expect(
    vrf.verify(publicKey, alpha, concat(prove(alpha).proof.subarray(0, 33), one, secret)),
  ).toBe(undefined);
});

it('a state is refused if its view does not fit its size', () => {
  const view = { size: 3, fullSubtrees: [filled(32, 1)], timestamps: [1] };
  const bytes = kt.encode(kt.UserState, { view, labels: [] });
  expect(() => kt.decode(kt.UserState, bytes, 'it')).toThrow('does not fit');
});

it('a prefix tree takes no search key twice', () => {
  const leaf = { vrfOutput: filled(32, 1), commitment: filled(32, 2) };
  expect(() => insertLeaves(EMPTY_TREE, [leaf, leaf])).toThrow('twice');
});

it("a view update asks for the old last entry's ancestors, and then the frontier", () => {
  const asked = [];
  run(updateView(5, 11), { timestamp: (position) => asked.push(position) });
  expect([...new Set(asked)]).toEqual([5, 7, 9, 10]);
});

it('ladders and frontiers hold beyond 32 bits', () => {
  expect(baseLadder(2 ** 32 - 1).at(-1)).toBe(2 ** 32 - 1);
  expect(frontier(2 ** 52 + 2 ** 33 + 1)).toEqual([
    2 ** 52 - 1,
    2 ** 52 + 2 ** 33 - 1,
    2 ** 52 + 2 ** 33,
  ]);
});

describe('a prefix proof', () => {
  const leaf = (first) => ({ vrfOutput: filled(32, first), commitment: filled(32, 9) });
  const [a, nearA, far] = [leaf(0x00), leaf(0x40), leaf(0x80)];
  const sibling = { type: 'leaf', value: leafNode(far).value };
  const showing = (other) => ({ type: 'nonInclusionLeaf', leaf: other, depth: 1 });
  const included = { type: 'inclusion', depth: 1 };
  const verdict = (searches, results, elements = [sibling]) =>
    codeOf(() => evaluatePrefixProof(searches, { results, elements }));

  it('may end two searches at one leaf', () => {
    expect(verdict([a, nearA], [included, showing(a)])).toBe(null);
  });

  it.each([
    ['denies a key with its own leaf', [a], [showing(a)]],
    ['shows a leaf from another branch', [a], [showing(far)]],
    ['has two nodes in one place', [a, nearA], [included, included]],
    ['searches beneath a leaf', [a, nearA], [included, { type: 'nonInclusionParent', depth: 2 }]],
    ['includes a zero commitment', [{ ...a, commitment: filled(32, 0) }], [included]],
    ['ends at the root', [a], [{ type: 'inclusion', depth: 0 }], []],
    ['gives an empty node a value', [a], [included], [{ ...sibling, type: 'empty' }]],
    ['has a leaf for a root', [], []],
  ])('is refused if it %s', (_, searches, results, elements) => {
    expect(verdict(searches, results, elements)).toBe('KT_PROOF_INVALID');
  });
});
