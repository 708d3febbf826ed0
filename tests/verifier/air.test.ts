import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { CLAIM_KEYS as K } from '../../protocol/air/claims.js';
import { emitReceipt, newCti } from '../../protocol/air/emit.js';
import { memoryReplayStore } from '../../protocol/air/policy.js';
import { concat, fromHex, toHex } from '../../protocol/bytes.js';
import { decodeCbor, encodeCbor } from '../../protocol/cbor.js';
import { decodeSign1 } from '../../protocol/cose/sign1.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { verifyAirReceipt } from '../../verifier/air.js';
import { verifyEnclaveReceipt } from '../../verifier/enclave-receipt.js';
import { codeOf, rejectionOf } from '../support/errors.js';
import { CLAIMS, editedReceipt, filled, flipped, signer } from '../support/receipts.js';

const now = CLAIMS.iat * 1000;
const good = emitReceipt(CLAIMS, signer);
const verify = (receipt, options) =>
  verifyAirReceipt(receipt, signer.publicKey, { now, ...options });
const withClaim = (key, value) => editedReceipt((claims) => claims.set(key, value));
const withRegisters = (entries) =>
  editedReceipt((claims) => {
    for (const [name, value] of Object.entries(entries))
      claims.get(K.enclave_measurements).set(name, value);
  });
const withParts = (parts) => editedReceipt(undefined, parts);

describe('layers 1 to 3', () => {
  it.each([
    ['RECEIPT_TOO_LARGE', filled(65_537, 0)],
    ['COSE_DECODE_FAILED', good.subarray(1)],
    ['COSE_DECODE_FAILED', new Uint8Array(0)],
    ['BAD_ALG', withParts({ protectedBytes: fromHex('a2012603183d') })],
    ['BAD_CONTENT_TYPE', withParts({ protectedBytes: fromHex('a2012703183c') })],
    ['UNKNOWN_HEADER', withParts({ protectedBytes: fromHex('a3012703183d0440') })],
    ['NON_EMPTY_UNPROTECTED', withParts({ unprotected: new Map([[4, filled(1, 1)]]) })],
    ['MISSING_PAYLOAD', withParts({ payload: null })],
    ['PAYLOAD_NOT_MAP', withParts({ payload: fromHex('80') })],
    ['WRONG_PROFILE', withClaim(K.eat_profile, 'https://example.com/v2')],
    ['BAD_SIG_LENGTH', withParts({ signature: filled(63, 1) })],
    ['SIG_FAILED', flipped(good)],
    ['UNKNOWN_CLAIM', withClaim(-70_000, 1)],
    ['UNKNOWN_CLAIM', withRegisters({ pcr9: filled(48, 1) })],
    ['UNKNOWN_CLAIM', withRegisters({ measurement_type: 'tdx-mrtd-rtmr', pcr8: filled(48, 1) })],
    ['WRONG_TYPE', withClaim(K.iss, '')],
    ['WRONG_TYPE', withClaim(K.model_id, 'é'.repeat(513))],
    ['WRONG_TYPE', withClaim(K.iat, 0)],
    ['WRONG_TYPE', withClaim(K.sequence_number, -1)],
    ['WRONG_TYPE', withClaim(K.request_hash, 'text')],
    ['WRONG_TYPE', withClaim(K.enclave_measurements, [])],
    ['WRONG_TYPE', withClaim(K.eat_nonce, null)],
    ['BAD_CTI_LENGTH', withClaim(K.cti, filled(15, 1))],
    ['BAD_CTI_LENGTH', withClaim(K.cti, filled(16, 0))],
    ['BAD_NONCE_LENGTH', withClaim(K.eat_nonce, filled(7, 1))],
    ['BAD_NONCE_LENGTH', withClaim(K.eat_nonce, filled(65, 1))],
    ['ZERO_MODEL_HASH', withClaim(K.model_hash, filled(32, 0))],
    ['BAD_HASH_LENGTH', withClaim(K.response_hash, filled(31, 1))],
    ['BAD_MEASUREMENT_LENGTH', withRegisters({ pcr3: filled(32, 1) })],
    ['UNKNOWN_SECURITY_MODE', withClaim(K.security_mode, 'Production')],
    ['UNKNOWN_MTYPE', withRegisters({ measurement_type: 'sev-snp' })],
    ['UNKNOWN_MODEL_HASH_SCHEME', withClaim(K.model_hash_scheme, 'md5')],
  ])('%s (%#)', async (code, receipt) => {
    const report = await verify(receipt);
    expect(report).toMatchObject({ ok: false, code });
    expect(report.checks.filter(({ status }) => status === 'failed')).toMatchObject([{ code }]);
  });

  it.each(Object.keys(CLAIMS).filter((name) => name !== 'eat_nonce'))(
    'requires %s',
    async (name) => {
      const report = await verify(editedReceipt((claims) => claims.delete(K[name])));
      expect(report.code).toBe('MISSING_CLAIM');
    },
  );

  it("reads revision -02's registers, and 64-bit counters", async () => {
    expect((await verify(withRegisters({ pcr3: filled(48, 1), pcr4: filled(48, 1) }))).ok).toBe(
      true,
    );
    expect((await verify(withClaim(K.sequence_number, 2n ** 64n - 1n))).ok).toBe(true);
  });

  it('warns of unsorted keys, and rejects them when strict', async () => {
    const claims = [...decodeCbor(decodeSign1(good).payload)].reverse();
    const payload = concat(Uint8Array.of(0xa0 + claims.length), ...claims.flat().map(encodeCbor));
    const receipt = withParts({ payload });
    expect(await verify(receipt, { nonce: CLAIMS.eat_nonce })).toMatchObject({
      ok: true,
      warnings: [expect.stringMatching(/order/)],
    });
    expect((await verify(receipt, { strict: true })).code).toBe('NON_DETERMINISTIC');
  });

  it.each(['GatewayOnly', 'ShieldMode'])(
    'warns of %s, and rejects it when strict',
    async (mode) => {
      const receipt = withClaim(K.security_mode, mode);
      const { ok, warnings } = await verify(receipt);
      expect([ok, warnings[0]]).toEqual([true, expect.stringContaining(mode)]);
      expect((await verify(receipt, { strict: true })).code).toBe('UNKNOWN_SECURITY_MODE');
    },
  );

  it('reads nothing of a payload until its signature holds', async () => {
    for (const receipt of [withParts({ payload: fromHex('80') }), withClaim(K.eat_profile, 'x')]) {
      expect((await verify(flipped(receipt))).code).toBe('SIG_FAILED');
      const enclave = { identity: { signing_key: signer.publicKey } };
      expect(codeOf(() => verifyEnclaveReceipt(flipped(receipt), enclave))).toBe('SIG_FAILED');
    }
  });

  it('rejects any changed bit with a verdict, never an exception', async () => {
    await fc.assert(
      fc.asyncProperty(fc.nat(good.length - 1), fc.nat(7), async (at, bit) => {
        expect((await verify(flipped(good, at, 1 << bit))).ok).toBe(false);
      }),
      { numRuns: 100 },
    );
  });
});

describe('layer 4', () => {
  const body = filled(3, 1);
  const hashes = {
    request_hash: sha256(body),
    response_hash: sha256(body),
    attestation_doc_hash: sha256(body),
  };
  const receipt = emitReceipt({ ...CLAIMS, ...hashes }, signer);
  const policy = {
    now: now + 60_000,
    maxAgeSeconds: 60,
    nonce: CLAIMS.eat_nonce,
    modelHash: CLAIMS.model_hash,
    modelId: 'model',
    platform: 'nitro-pcr',
    securityMode: 'production',
    request: body,
    response: body,
    evidence: body,
  };

  it('passes every check that is asked for, and says which were not', async () => {
    const statuses = async (options) =>
      (await verify(receipt, options)).checks.map(({ status }) => status);
    expect(new Set(await statuses({ ...policy, replayStore: memoryReplayStore() }))).toEqual(
      new Set(['passed']),
    );
    expect((await statuses({})).filter((status) => status === 'not-checked')).toHaveLength(9);
  });

  it.each([
    ['TIMESTAMP_STALE', { now: now + 61_000 }],
    ['TIMESTAMP_STALE', { maxAgeSeconds: 0 }],
    ['TIMESTAMP_FUTURE', { now: now - 61_000, maxAgeSeconds: undefined }],
    ['NONCE_MISMATCH', { nonce: filled(16, 9) }],
    ['NONCE_MISMATCH', { nonce: new Uint8Array(0) }],
    ['MODEL_HASH_MISMATCH', { modelHash: filled(32, 9) }],
    ['MODEL_ID_MISMATCH', { modelId: '' }],
    ['PLATFORM_MISMATCH', { platform: 'tdx-mrtd-rtmr' }],
    ['SECURITY_MODE_MISMATCH', { securityMode: 'other' }],
    ['REQUEST_HASH_MISMATCH', { request: new Uint8Array(0) }],
    ['RESPONSE_HASH_MISMATCH', { response: filled(3, 2) }],
    ['ATTESTATION_DOC_HASH_MISMATCH', { evidence: filled(3, 2) }],
  ])('%s (%#)', async (code, change) => {
    expect(await verify(receipt, { ...policy, ...change })).toMatchObject({ ok: false, code });
  });

  it('misses a nonce, and knows evaluation mode', async () => {
    const bare = emitReceipt(
      { ...CLAIMS, eat_nonce: undefined, security_mode: 'evaluation' },
      signer,
    );
    expect((await verify(bare, { nonce: filled(8, 1) })).code).toBe('NONCE_MISSING');
    expect((await verify(bare, { securityMode: 'production' })).code).toBe(
      'EVALUATION_MODE_REJECTED',
    );
    expect(await verify(bare)).toMatchObject({ ok: true, simulated: true });
  });

  it('rejects a replay, but a rejected receipt does not use up its id', async () => {
    const replayStore = memoryReplayStore();
    const codes = [];
    for (const modelId of ['other', 'model', 'model'])
      codes.push((await verify(good, { modelId, replayStore })).code);
    expect(codes).toEqual(['MODEL_ID_MISMATCH', null, 'REPLAY_CTI']);
  });

  it('names its level of assurance, and warns where a replay would pass', async () => {
    const replay = [expect.stringContaining('a replay would pass')];
    const { eat_nonce: nonce } = CLAIMS;
    for (const [options, warnings] of [
      [{ maxAgeSeconds: 60 }, replay],
      [{ nonce }, []],
      [{ replayStore: memoryReplayStore() }, []],
    ]) {
      expect(await verify(good, options)).toMatchObject({ assurance: 'air-local', warnings });
    }
    expect(await verify(flipped(good))).not.toHaveProperty('assurance');
  });

  it('gives no verdict on a policy or a key that makes no sense', async () => {
    expect(await rejectionOf(verify(good, { maxAgeSeconds: Number.NaN }))).toBe('USAGE');
    expect(await rejectionOf(verify(good, { now: Number.NaN }))).toBe('USAGE');
    expect(await rejectionOf(verifyAirReceipt(good, filled(31, 1)))).toBe('KEY_INVALID');
  });
});

it('makes each cti a UUID v4', () => {
  expect(toHex(newCti((length) => filled(length, 0xff)))).toBe('ffffffffffff4fffbfffffffffffffff');
});
