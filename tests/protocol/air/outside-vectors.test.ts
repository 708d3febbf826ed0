import { readdirSync } from 'node:fs';
import { expect, it } from 'vitest';
import { emitReceipt } from '../../../protocol/air/emit.js';
import { fromHex, toHex } from '../../../protocol/bytes.js';
import { backendName, ed25519Signer } from '../../../protocol/crypto/index.js';
import { verifyAirReceipt } from '../../../verifier/air.js';
import { dataJson, dataPath, describeWithData } from '../../support/data.js';

const maybeHex = (text) => (text === undefined ? undefined : fromHex(text));

/** The vectors' claims, with `name_hex` as bytes under `name`, and nulls left out. */
function toClaims(json) {
  const entries = Object.entries(json).filter(([, value]) => value !== null);
  return Object.fromEntries(
    entries.map(([name, value]) =>
      name.endsWith('_hex')
        ? [name.slice(0, -4), fromHex(value)]
        : [name, typeof value === 'object' ? toClaims(value) : value],
    ),
  );
}

describeWithData("AIR's published vectors", () => {
  const vectors = readdirSync(dataPath('air'), { recursive: true })
    .filter((name) => name.endsWith('.json'))
    .map((name) => dataJson('air', name));
  const valid = vectors.filter((vector) => vector.expected_failure === undefined);

  it('are all here, and run on the intended crypto', () => {
    expect([vectors.length, valid.length]).toEqual([19, 2]);
    expect(backendName).toBe(process.env.AIRLOCK_TEST_CRYPTO);
  });

  it.each(vectors)('$name gives its stated code', async (vector) => {
    const policy = vector.verify_policy ?? {};
    const key = fromHex(vector.wrong_public_key_hex ?? vector.public_key_hex);
    const report = await verifyAirReceipt(fromHex(vector.receipt_hex), key, {
      modelHash: maybeHex(policy.expected_model_hash_hex),
      nonce: maybeHex(policy.expected_nonce_hex),
      platform: policy.expected_platform,
      maxAgeSeconds: policy.max_age_secs,
    });
    const code = vector.expected_failure?.code ?? null;
    expect(report).toMatchObject({ ok: code === null, code });
  });

  it.each(valid)('$name is emitted byte for byte', (vector) => {
    const signer = ed25519Signer(fromHex(vector.signing_key_seed_hex));
    expect(toHex(emitReceipt(toClaims(vector.claims), signer))).toBe(vector.receipt_hex);
  });
});
