import { ED25519_TORSION_SUBGROUP } from '@noble/curves/ed25519.js';
import { p256, p384 } from '@noble/curves/nist.js';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { concat, fromHex } from '../../../protocol/bytes.js';
import { backend as native } from '../../../protocol/crypto/native.js';
import { backend as portable } from '../../../protocol/crypto/portable.js';
import { filled, flipped } from '../../support/receipts.js';

const both = (call) => [call(native), call(portable)];
const message = filled(40, 9);

it('both back ends hash, sign and judge Ed25519 alike', () => {
  const seed = fc.uint8Array({ minLength: 32, maxLength: 32 });
  fc.assert(
    fc.property(seed, fc.uint8Array(), fc.nat(63), (secret, data, at) => {
      const { publicKey, sign } = native.ed25519Signer(secret);
      const signature = sign(data);
      expect(portable.sha256(data)).toEqual(native.sha256(data));
      expect(portable.ed25519Signer(secret).sign(data)).toEqual(signature);
      const verdicts = (sig, key) => both((backend) => backend.ed25519Verify(sig, data, key));
      expect(verdicts(signature, publicKey)).toEqual([true, true]);
      expect(verdicts(flipped(signature, at), publicKey)).toEqual([false, false]);
      expect(verdicts(signature, flipped(publicKey, at % 32))).toEqual([false, false]);
      expect(verdicts(concat(signature, filled(1, 0)), publicKey)).toEqual([false, false]);
      expect(verdicts(signature, publicKey.subarray(1))).toEqual([false, false]);
    }),
    { numRuns: 15 },
  );
});

it('both refuse every small-order key with every small-order R', () => {
  const points = ED25519_TORSION_SUBGROUP.map(fromHex);
  const verdicts = points.flatMap((key) =>
    points.flatMap((r) =>
      both((backend) => backend.ed25519Verify(concat(r, filled(32, 0)), message, key)),
    ),
  );
  expect(verdicts).toEqual(Array(128).fill(false));
});

it.each([
  ['P-256', p256, 32],
  ['P-384', p384, 48],
])('both judge ECDSA on %s alike, and accept a high S', (name, curve, size) => {
  const secret = filled(size, 5);
  const key = curve.getPublicKey(secret, false);
  const signature = curve.sign(message, secret);
  const { r, s } = curve.Signature.fromBytes(signature);
  const high = new curve.Signature(r, curve.Point.Fn.ORDER - s).toBytes();
  const verdicts = (sig, publicKey = key) =>
    both((backend) => backend.ecdsaVerify(name, sig, message, publicKey));
  expect([...verdicts(signature), ...verdicts(high)]).toEqual(Array(4).fill(true));
  expect([
    ...verdicts(flipped(signature)),
    ...verdicts(filled(2 * size, 0)),
    ...verdicts(signature.subarray(1)),
    ...verdicts(signature, flipped(key)),
    ...verdicts(signature, curve.getPublicKey(secret, true)),
  ]).toEqual(Array(10).fill(false));
});
