import { ED25519_TORSION_SUBGROUP, ed25519 } from '@noble/curves/ed25519.js';
import { p256, p384 } from '@noble/curves/nist.js';
import { bytesToNumberLE, numberToBytesLE } from '@noble/curves/utils.js';
import { sha512 } from '@noble/hashes/sha2.js';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { concat, fromHex } from '../../../protocol/bytes.js';
import { backend as native } from '../../../protocol/crypto/native.js';
import { backend as noAddon } from '../../../protocol/crypto/native-no-addon.js';
import { backend as portable } from '../../../protocol/crypto/portable.js';
import { filled, flipped } from '../../support/receipts.js';

const all = (call) => [native, portable, noAddon].map(call);
const message = filled(40, 9);

it('all back ends hash, sign and judge Ed25519 alike', () => {
  const seed = fc.uint8Array({ minLength: 32, maxLength: 32 });
  fc.assert(
    fc.property(seed, fc.uint8Array(), fc.nat(63), (secret, data, at) => {
      const { publicKey, sign } = native.ed25519Signer(secret);
      const signature = sign(data);
      expect(portable.sha256(data)).toEqual(native.sha256(data));
      expect(portable.ed25519Signer(secret).sign(data)).toEqual(signature);
      const verdicts = (sig, key) => all((backend) => backend.ed25519Verify(sig, data, key));
      expect(verdicts(signature, publicKey)).toEqual([true, true, true]);
      expect(verdicts(flipped(signature, at), publicKey)).toEqual([false, false, false]);
      expect(verdicts(signature, flipped(publicKey, at % 32))).toEqual([false, false, false]);
      expect(verdicts(concat(signature, filled(1, 0)), publicKey)).toEqual([false, false, false]);
      expect(verdicts(signature, publicKey.subarray(1))).toEqual([false, false, false]);
    }),
    { numRuns: 15 },
  );
});

it('all refuse every small-order key with every small-order R', () => {
  const points = ED25519_TORSION_SUBGROUP.map(fromHex);
  const verdicts = points.flatMap((key) =>
    points.flatMap((r) =>
      all((backend) => backend.ed25519Verify(concat(r, filled(32, 0)), message, key)),
    ),
  );
  expect(verdicts).toEqual(Array(192).fill(false));
});

it('all judge alike the signatures on which Ed25519 libraries differ', () => {
  const { BASE, Fn, Fp } = ed25519.Point;
  const torsion = ED25519_TORSION_SUBGROUP.map((hex) => ed25519.Point.fromHex(hex));
  const neutral = ed25519.Point.ZERO.toBytes();
  const spelledLong = numberToBytesLE(Fp.ORDER + 1n, 32);
  /** Signs for the secret `a` and the nonce `r`, whatever points stand for them. */
  function verdicts({
    a = 7n,
    key = BASE.multiply(a).toBytes(),
    r = 9n,
    R = BASE.multiply(r).toBytes(),
    excess = 0n,
  }) {
    const k = Fn.create(bytesToNumberLE(sha512(concat(R, key, message))));
    const signature = concat(R, numberToBytesLE(Fn.create(r + k * a) + excess, 32));
    return [...new Set(all((backend) => backend.ed25519Verify(signature, message, key)))];
  }
  expect(verdicts({})).toEqual([true]);
  expect(verdicts({ excess: Fn.ORDER })).toEqual([false]);
  for (const zero of [neutral, spelledLong]) {
    expect(verdicts({ r: 0n, R: zero })).toEqual([false]);
    expect(verdicts({ a: 0n, key: zero })).toEqual([false]);
  }
  // With a part of small order in the key or in R, the cofactorless equation holds only now and then.
  const mixed = torsion.slice(0, 4).flatMap((inKey) =>
    torsion.map((inR) =>
      verdicts({
        key: BASE.multiply(7n).add(inKey).toBytes(),
        R: BASE.multiply(9n).add(inR).toBytes(),
      }).join(),
    ),
  );
  expect(new Set(mixed)).toEqual(new Set(['true', 'false']));
});

it.each([
  ['P-256', p256, 32],
  ['P-384', p384, 48],
])('all judge ECDSA on %s alike, and accept a high S', (name, curve, size) => {
  const secret = filled(size, 5);
  const key = curve.getPublicKey(secret, false);
  const signature = curve.sign(message, secret);
  const { r, s } = curve.Signature.fromBytes(signature);
  const high = new curve.Signature(r, curve.Point.Fn.ORDER - s).toBytes();
  const verdicts = (sig, publicKey = key) =>
    all((backend) => backend.ecdsaVerify(name, sig, message, publicKey));
  expect([...verdicts(signature), ...verdicts(high)]).toEqual(Array(6).fill(true));
  expect([
    ...verdicts(flipped(signature)),
    ...verdicts(filled(2 * size, 0)),
    ...verdicts(signature.subarray(1)),
    ...verdicts(signature, flipped(key)),
    ...verdicts(signature, curve.getPublicKey(secret, true)),
  ]).toEqual(Array(15).fill(false));
});
