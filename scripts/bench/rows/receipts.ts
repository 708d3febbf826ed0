import { strict as assert } from 'node:assert';
import * as air from '../../../protocol/air/index.js';
import { randomBytes, sha256 } from '../../../protocol/crypto/index.js';
import { verifyAirReceipt } from '../../../verifier/air.js';
import { type Context, compare, perCall, type Result } from '../compare.js';
import { bareEnclave } from '../signer.js';
import { bareEd25519 } from '../sodium.js';

const ROUNDS = { rounds: 21, warmUp: 3 };

export async function* run({ folder, scale }: Context): AsyncGenerator<Result> {
  const { identity, receipts } = await bareEnclave(folder);
  const inference = {
    request: randomBytes(1024),
    response: randomBytes(1024),
    nonce: randomBytes(16),
    executionMs: 5,
  };
  const emit = (): Uint8Array => {
    const { bytes } = receipts.issue({ ...inference, responseHash: sha256(inference.response) });
    receipts.acknowledge(receipts.acknowledged + 1n);
    return bytes;
  };
  const samples = Array.from({ length: 256 }, emit);
  // The part of a receipt that is signed is about 60 bytes shorter than the whole.
  const bare = bareEd25519(emit().length - 60);

  yield compare(
    {
      name: 'Emit an AIR receipt, 1 KB hashed each way',
      baseline: 'one libsodium signature',
      unit: 'µs',
      target: { atMost: 1.6 },
    },
    { ours: perCall(5000 * scale, emit), theirs: perCall(5000 * scale, bare.sign) },
    ROUNDS,
  );

  const policy = {
    nonce: inference.nonce,
    modelHash: identity.model_hash,
    platform: 'nitro-pcr',
    maxAgeSeconds: 3600,
  } as const;
  const sample = (turn: number): Uint8Array => samples[turn % samples.length] as Uint8Array;
  const fourLayers = (turn: number): void => {
    const parsed = air.parseReceipt(sample(turn));
    air.verifyReceiptSignature(parsed, identity.signing_key);
    const claims = air.validateClaims(parsed.claims);
    air.checkFreshness(claims, { now: Date.now(), maxAgeSeconds: policy.maxAgeSeconds });
    air.checkNonce(claims, policy.nonce);
    air.checkModelHash(claims, [policy.modelHash]);
    air.checkPlatform(claims, policy.platform);
  };
  const reported = async (turn: number): Promise<void> =>
    assert((await verifyAirReceipt(sample(turn), identity.signing_key, policy)).ok);
  const against = { baseline: 'one libsodium verification', unit: 'µs' };
  const theirs = perCall(2000 * scale, bare.verify);
  yield compare(
    { name: 'Verify an AIR receipt, four layers', ...against, target: { atMost: 1.3 } },
    { ours: perCall(2000 * scale, fourLayers), theirs },
    ROUNDS,
  );
  yield compare(
    { name: '… with a report in words', ...against },
    { ours: perCall(2000 * scale, reported), theirs },
    ROUNDS,
  );
}
