import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { signEnvelope } from '../../protocol/acta/envelope.js';
import { memoryReplayStore } from '../../protocol/air/policy.js';
import { serializeBundle } from '../../protocol/bundle.js';
import { utf8 } from '../../protocol/bytes.js';
import { encodeIdentity } from '../../protocol/identity.js';
import { verifyBundle } from '../../verifier/bundle.js';
import { Checklist } from '../../verifier/report.js';
import { parseTrust, serializeTrust } from '../../verifier/trust.js';
import { rejectionOf } from '../support/errors.js';
import {
  actaSigner,
  allow,
  forgeBundle,
  forgeEnclave,
  logSigner,
  NOW,
  trust,
} from '../support/proofs.js';
import { CLAIMS, filled, flipped, signer as stranger } from '../support/receipts.js';

const enclave = await forgeEnclave();
const other = await forgeEnclave();
const good = await forgeBundle(enclave);
const verify = (bundle, options, policy = trust) =>
  verifyBundle(bundle, policy, { now: NOW, ...options });

const changed = (fields) => ({ ...good, ...fields });
const from = async (options) => forgeBundle(await forgeEnclave(options));
const claiming = (claims) => forgeBundle(enclave, { claims });
const deciding = (envelope) => forgeBundle(enclave, { receipt: good.receipt, envelope });
const stating = (fields) =>
  changed({ identity: encodeIdentity({ ...enclave.identity, ...fields }) });
const pcrs = (byte) => new Map([0, 1, 2].map((index) => [index, filled(48, byte)]));
const payload = good.envelope.payload;

it('accepts a good proof ten years on, and lists each link', async () => {
  const report = await verify(serializeBundle(good), { now: NOW + 3650 * 86_400_000 });
  expect(report).toMatchObject({ ok: true, code: null, simulated: true });
  const skipped = report.checks.filter(({ status }) => status !== 'passed');
  expect(skipped.map(({ id }) => id)).toEqual(expect.arrayContaining(['nonce', 'replay']));
  expect(report.checks.filter(({ status }) => status === 'passed').map(({ id }) => id)).toEqual(
    expect.arrayContaining([
      'hardware',
      'enclave',
      'keys',
      'model',
      'receipt',
      'request',
      'response',
      'decision',
      'log',
    ]),
  );
});

describe('rejects', () => {
  it.each([
    ['a changed request', 'REQUEST_HASH_MISMATCH', () => changed({ request: utf8('other') })],
    ['an emptied request', 'REQUEST_HASH_MISMATCH', () => changed({ request: utf8('') })],
    ['a changed response', 'RESPONSE_HASH_MISMATCH', () => changed({ response: utf8('other') })],
    [
      'another model',
      'MODEL_HASH_MISMATCH',
      () => from({ identity: { model_hash: filled(32, 9) } }),
    ],
    [
      'a receipt for another model',
      'MODEL_HASH_MISMATCH',
      () => claiming({ model_hash: filled(32, 9) }),
    ],
    [
      "another enclave's evidence",
      'SIGNING_KEY_NOT_BOUND',
      () => changed({ evidence: other.attestation.evidence }),
    ],
    ["another enclave's evidence and identity", 'SIG_FAILED', () => changed(other.attestation)],
    [
      'a swapped encryption key',
      'IDENTITY_NOT_BOUND',
      () => stating({ encryption_key: filled(32, 9) }),
    ],
    ['changed settings', 'IDENTITY_NOT_BOUND', () => stating({ settings: { plaintext: true } })],
    ['an identity with an unknown field', 'IDENTITY_MALFORMED', () => stating({ extra: 1 })],
    ['evidence for a challenge', 'CHALLENGE_MISMATCH', () => from({ challenge: filled(32, 1) })],
    ['an unpinned measurement', 'MEASUREMENT_NOT_TRUSTED', () => from({ pcrs: pcrs(9) })],
    ['debug evidence', 'DEBUG_EVIDENCE', () => from({ pcrs: pcrs(0) })],
    [
      'altered evidence',
      'EVIDENCE_SIG_FAILED',
      () => changed({ evidence: flipped(good.evidence) }),
    ],
    ['another platform', 'PLATFORM_MISMATCH', () => changed({ platform: 'constructor' })],
    [
      'a simulator that says production',
      'SECURITY_MODE_MISMATCH',
      () => from({ identity: { security_mode: 'production' } }),
    ],
    [
      'a receipt that says production',
      'SECURITY_MODE_MISMATCH',
      () => claiming({ security_mode: 'production' }),
    ],
    [
      'a receipt that names other evidence',
      'ATTESTATION_DOC_HASH_MISMATCH',
      () => claiming({ attestation_doc_hash: filled(32, 9) }),
    ],
    [
      'a receipt with other registers',
      'MEASUREMENT_MISMATCH',
      () =>
        claiming({ enclave_measurements: { ...CLAIMS.enclave_measurements, pcr8: filled(48, 9) } }),
    ],
    [
      'a receipt from before its evidence',
      'EVIDENCE_STALE',
      () => claiming({ iat: NOW / 1000 - 61 }),
    ],
    [
      'a receipt that outlives its evidence',
      'EVIDENCE_STALE',
      () => claiming({ iat: NOW / 1000 + 3 * 3600 + 1 }),
    ],
    ['a receipt with another version', 'IDENTITY_MISMATCH', () => claiming({ model_version: '2' })],
    [
      'a receipt with no hash scheme',
      'IDENTITY_MISMATCH',
      () => claiming({ model_hash_scheme: undefined }),
    ],
    [
      'a decision by a stranger',
      'ACTA_KEY_UNKNOWN',
      () => deciding(allow(good.receipt, {}, stranger)),
    ],
    [
      'an altered decision',
      'ACTA_SIG_FAILED',
      () => deciding({ ...good.envelope, payload: { ...payload, reason: 'x' } }),
    ],
    [
      'a decision on another receipt',
      'ACTA_DIGEST_MISMATCH',
      () => deciding(allow(enclave.receipt())),
    ],
    [
      'a decision on another model',
      'ACTA_NOT_ALLOWED',
      () => deciding(allow(good.receipt, { model: 'other' })),
    ],
    [
      'a decision to deny',
      'ACTA_NOT_ALLOWED',
      () => deciding(signEnvelope({ ...payload, decision: 'deny' }, actaSigner)),
    ],
    [
      'a receipt that is not in the log',
      'NOT_IN_LOG',
      async () => ({ ...(await forgeBundle(enclave)), inclusion: good.inclusion }),
    ],
    [
      'a decision that is not in the log',
      'NOT_IN_LOG',
      () => changed({ envelope: allow(good.receipt, { reason: 'x' }) }),
    ],
    [
      'evidence that is not in the log',
      'NOT_IN_LOG',
      () => changed({ inclusion: { ...good.inclusion, attestation: good.inclusion.receipt } }),
    ],
    ['a log under another key', 'NOT_IN_LOG', () => forgeBundle(enclave, { logSigner: stranger })],
    [
      'evidence logged late',
      'LOG_ORDER_INVALID',
      () => forgeBundle(enclave, { order: ['receipt', 'attestation', 'envelope'] }),
    ],
    [
      'a decision logged early',
      'LOG_ORDER_INVALID',
      () => forgeBundle(enclave, { order: ['attestation', 'envelope', 'receipt'] }),
    ],
  ])('%s as %s', async (_, code, make) => {
    const report = await verify(serializeBundle(await make()));
    expect(report).toMatchObject({ ok: false, code });
    expect(report.checks.filter(({ status }) => status === 'failed')).toMatchObject([{ code }]);
  });

  it('simulator evidence under a production trust file', async () => {
    const file = JSON.parse(serializeTrust(trust));
    file.platforms.nitro = { measurements: file.platforms.nitro.measurements };
    expect((await verify(good, {}, parseTrust(JSON.stringify(file)))).code).toBe('UNTRUSTED_ROOT');
  });

  it('places that two trusted logs signed, since their order means nothing', async () => {
    const second = await forgeBundle(enclave, { ...good, logSigner: stranger });
    const mixed = changed({
      inclusion: { ...good.inclusion, envelope: second.inclusion.envelope },
    });
    expect((await verify(mixed, {}, { ...trust, logKeys: [logSigner, stranger] })).code).toBe(
      'NOT_IN_LOG',
    );
  });

  it('a replay', async () => {
    const replayStore = memoryReplayStore();
    expect((await verify(good, { replayStore })).ok).toBe(true);
    expect((await verify(good, { replayStore })).code).toBe('REPLAY_CTI');
  });

  it('a bundle with a part missing or added', async () => {
    const json = JSON.parse(serializeBundle(good));
    const required = Object.keys(json).filter((name) => !['request', 'response'].includes(name));
    for (const edit of [
      ...required.map((name) => ({ [name]: undefined })),
      { verified: true },
      { request: null },
    ]) {
      expect((await verify(JSON.stringify({ ...json, ...edit }))).code).toMatch(
        /^(BUNDLE|ACTA)_MALFORMED$/,
      );
    }
  });

  it('any changed bit of any binary part', async () => {
    const part = fc.constantFrom('receipt', 'identity', 'evidence');
    await fc.assert(
      fc.asyncProperty(part, fc.noBias(fc.nat()), fc.nat(7), async (name, at, bit) => {
        const bytes = flipped(good[name], at % good[name].length, 1 << bit);
        expect((await verify(changed({ [name]: bytes }))).ok).toBe(false);
      }),
      { numRuns: 40 },
    );
  });
});

it("reports a missing body as not checked, and checks the caller's copy as well as its own", async () => {
  const bare = changed({ request: undefined });
  const status = async (options) =>
    (await verify(bare, options)).checks.find(({ id }) => id === 'request').status;
  expect([
    await status(),
    await status({ request: good.request }),
    await status({ request: utf8('x') }),
  ]).toEqual(['not-checked', 'passed', 'failed']);
  expect((await verify(changed({ request: utf8('x') }), { request: good.request })).ok).toBe(false);
});

it('gives no verdict on a newer bundle, or with no key to check the log', async () => {
  const newer = JSON.stringify({ ...JSON.parse(serializeBundle(good)), version: 99 });
  expect(await rejectionOf(verify(newer))).toBe('UNSUPPORTED_VERSION');
  expect(await rejectionOf(verify(good, {}, { ...trust, logKeys: [] }))).toBe('TRUST_INVALID');
});

it('never says yes when a procedure forgets a step', async () => {
  await expect(new Checklist({ step: 'Step' }).conclude(async () => {})).rejects.toThrow(
    'did not pass',
  );
});
