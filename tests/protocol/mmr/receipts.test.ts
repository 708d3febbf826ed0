import { createPublicKey } from 'node:crypto';
import { Sign1 } from '@auth0/cose';
import { p256 } from '@noble/curves/nist.js';
import { describe, expect, it } from 'vitest';
import { emitReceipt } from '../../../protocol/air/emit.js';
import { concat, fromHex, uint64be, utf8 } from '../../../protocol/bytes.js';
import { decodeSign1, encodeSign1, toBeSigned } from '../../../protocol/cose/sign1.js';
import { es256Signer } from '../../../protocol/crypto/es256.js';
import { ed25519Signer, sha256 } from '../../../protocol/crypto/index.js';
import { toJwk } from '../../../protocol/crypto/jwk.js';
import { encodeWithCheckpoint, withCheckpoint } from '../../../protocol/mmr/carried-checkpoint.js';
import { proveConsistency } from '../../../protocol/mmr/consistency.js';
import {
  signConsistencyReceipt,
  verifyConsistencyReceipt,
} from '../../../protocol/mmr/consistency-receipt.js';
import { proveInclusion } from '../../../protocol/mmr/inclusion.js';
import {
  encodeInclusionReceipt,
  sealPeak,
  verifyInclusionReceipt,
} from '../../../protocol/mmr/inclusion-receipt.js';
import { codeOf } from '../../support/errors.js';
import { buildMmr } from '../../support/mmr.js';
import { CLAIMS, filled, signer } from '../../support/receipts.js';

const entries = Array.from({ length: 7 }, (_, leaf) => utf8(`entry ${leaf}`));
const { nodes, states, read } = buildMmr(entries.map(sha256));
const stranger = ed25519Signer(filled(32, 8));
const step = (from, to) => proveConsistency(read, states[from].size, states[to].size);
const edited = (receipt, parts) => encodeSign1({ ...decodeSign1(receipt), ...parts });

async function inclusion(leaf, key = signer, change = {}) {
  const { proof, peak } = await proveInclusion(read, states[leaf].size, states[7].size);
  return encodeInclusionReceipt({ ...proof, ...change }, sealPeak(peak, key));
}

describe.each([signer, es256Signer(filled(32, 7))])('with $algorithm', (key) => {
  const outsideKey = createPublicKey({ format: 'jwk', key: toJwk(key) });

  it('every inclusion receipt verifies, here and in a third-party COSE library', async () => {
    for (const [leaf, entry] of entries.entries()) {
      const receipt = await inclusion(leaf, key);
      const { index, peak } = verifyInclusionReceipt(receipt, entry, [stranger, key]);
      expect(index).toBe(states[leaf].size);
      await Sign1.decode(receipt).verify(outsideKey, { detachedPayload: peak.value });
      await expect(
        Sign1.decode(receipt).verify(outsideKey, { detachedPayload: filled(32, 1) }),
      ).rejects.toThrow();
    }
  });

  it('a chain of consistency proofs verifies, here and in that library', async () => {
    const receipt = signConsistencyReceipt(
      [await step(1, 3), await step(3, 4), await step(4, 7)],
      states[7],
      key,
    );
    expect(verifyConsistencyReceipt(receipt, states[1], [key])).toEqual(states[7]);
    await Sign1.decode(receipt).verify(outsideKey, { detachedPayload: concat(...states[7].peaks) });
  });
});

it('refuses the high-S twin of an ES256 receipt, which that library takes', async () => {
  const key = es256Signer(filled(32, 7));
  const twin = (receipt) => {
    const { r, s } = p256.Signature.fromBytes(decodeSign1(receipt).signature);
    return edited(receipt, { signature: new p256.Signature(r, p256.Point.Fn.ORDER - s).toBytes() });
  };
  const included = twin(await inclusion(0, key));
  const consistent = twin(signConsistencyReceipt([await step(1, 7)], states[7], key));
  const outsideKey = createPublicKey({ format: 'jwk', key: toJwk(key) });
  await Sign1.decode(consistent).verify(outsideKey, {
    detachedPayload: concat(...states[7].peaks),
  });
  expect([
    codeOf(() => verifyInclusionReceipt(included, entries[0], [key])),
    codeOf(() => verifyConsistencyReceipt(consistent, states[1], [key])),
  ]).toEqual(['PROOF_MALFORMED', 'PROOF_MALFORMED']);
});

it('that library verifies an AIR receipt too', async () => {
  const verify = (key) =>
    Sign1.decode(emitReceipt(CLAIMS, signer)).verify(
      createPublicKey({ format: 'jwk', key: toJwk(key) }),
    );
  await verify(signer);
  await expect(verify(stranger)).rejects.toThrow();
});

describe('an inclusion receipt', async () => {
  const good = await inclusion(0);
  const codeFor = (receipt, entry = entries[0], trusted) =>
    codeOf(() => verifyInclusionReceipt(receipt, entry, [signer], trusted));

  it.each([
    ['for another entry', 'NOT_IN_LOG', good, entries[1]],
    ['under another key', 'NOT_IN_LOG', await inclusion(0, stranger)],
    ['with a relabelled index', 'NOT_IN_LOG', await inclusion(0, signer, { index: 1n })],
    [
      'with an empty path and a relabelled index',
      'NOT_IN_LOG',
      await inclusion(6, signer, { index: 0n }),
      entries[6],
    ],
    ['for an interior index', 'PROOF_MALFORMED', await inclusion(0, signer, { index: 2n })],
    [
      'for the input of an interior node',
      'ENTRY_MALFORMED',
      good,
      concat(uint64be(3n), nodes[0], nodes[1]),
    ],
    ['with a short hash', 'PROOF_MALFORMED', await inclusion(0, signer, { path: [filled(31, 1)] })],
    ['with no tag', 'PROOF_MALFORMED', good.subarray(1)],
    ['with a payload', 'PROOF_MALFORMED', edited(good, { payload: nodes[6] })],
    ['with no proof', 'PROOF_MALFORMED', edited(good, { unprotected: new Map() })],
    [
      'of another data structure',
      'PROOF_MALFORMED',
      edited(good, { protectedBytes: fromHex('a2012719018b01') }),
    ],
    [
      'with a critical header',
      'PROOF_MALFORMED',
      edited(good, { protectedBytes: fromHex('a3012702810119018b03') }),
    ],
    [
      'in another algorithm',
      'UNSUPPORTED_ALGORITHM',
      edited(good, { protectedBytes: fromHex('a201382219018b03') }),
    ],
  ])('is refused %s', (_, code, receipt, entry) => {
    expect(codeFor(receipt, entry)).toBe(code);
  });

  it("from another log, with no path and no signed index, needs a trusted state's word", async () => {
    const protectedBytes = fromHex('a2012719018b03');
    const signature = signer.sign(toBeSigned(protectedBytes, sha256(entries[6])));
    const receipt = edited(await inclusion(6), { protectedBytes, signature });
    const codes = [undefined, states[5], states[7]].map((trusted) =>
      codeFor(receipt, entries[6], trusted),
    );
    expect(codes).toEqual(['NOT_IN_LOG', 'NOT_IN_LOG', null]);
  });
});

describe('a consistency receipt', async () => {
  const proof = await step(3, 7);
  const fork = buildMmr(entries.toReversed().map(sha256)).states;
  const signed = (proofs, latest = states[7], key = signer) =>
    signConsistencyReceipt(proofs, latest, key);

  it.each([
    ['from a forked state', 'LOG_INCONSISTENT', signed([proof]), fork[3]],
    ['from another size', 'LOG_INCONSISTENT', signed([proof]), states[4]],
    ['from size 0, where a state is known', 'LOG_INCONSISTENT', signed([await step(0, 7)])],
    ['under another key', 'LOG_INCONSISTENT', signed([proof], states[7], stranger)],
    ['that signs another size', 'LOG_INCONSISTENT', signed([proof], { ...states[7], size: 19n })],
    ['with a gap in its chain', 'LOG_INCONSISTENT', signed([await step(3, 4), await step(5, 7)])],
    ['that shrinks the log', 'LOG_INCONSISTENT', signed([{ ...proof, size2: 3n }], states[2])],
    ['to an incomplete size', 'PROOF_MALFORMED', signed([{ ...proof, size2: 12n }])],
    [
      'with an extra peak',
      'PROOF_MALFORMED',
      signed([{ ...proof, rightPeaks: [...proof.rightPeaks, nodes[0]] }]),
    ],
    ['with a short path', 'PROOF_MALFORMED', signed([{ ...proof, paths: [[], proof.paths[1]] }])],
    ['with no proof', 'PROOF_MALFORMED', signed([])],
    ['with 257 proofs', 'PROOF_MALFORMED', signed([proof, ...Array(256).fill(await step(7, 7))])],
    ['that is an inclusion receipt', 'PROOF_MALFORMED', await inclusion(0)],
  ])('is refused %s', (_, code, receipt, from = states[3]) => {
    expect(codeOf(() => verifyConsistencyReceipt(receipt, from, [signer]))).toBe(code);
  });
});

it('writes a receipt with its checkpoint as the general encoder does', async () => {
  const checkpoint = signConsistencyReceipt([await step(0, 7)], states[7], signer);
  for (const { size } of states.slice(0, 7)) {
    const { proof, peak } = await proveInclusion(read, size, states[7].size);
    const seal = sealPeak(peak, signer);
    const general = withCheckpoint(encodeInclusionReceipt(proof, seal), checkpoint);
    expect(encodeWithCheckpoint(proof, seal, checkpoint)).toEqual(general);
  }
});
