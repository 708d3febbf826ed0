import { afterAll, expect, it } from 'vitest';
import { auditLog, createClient, parseTrust, verifyBundle } from '../../client/index.js';
import { allowance } from '../../protocol/acta/decision.js';
import { signEnvelope } from '../../protocol/acta/envelope.js';
import { serializeTrust } from '../../verifier/trust.js';
import { airlock } from '../support/cli.js';
import { codeOf, rejectionOf } from '../support/errors.js';
import { PERMIT_ALL, writePolicy } from '../support/policy.js';
import * as forged from '../support/proofs.js';
import { CLAIMS } from '../support/receipts.js';
import { useScratch } from '../support/scratch.js';
import { testStack } from '../support/stack.js';

const scratch = useScratch();
const policy = writePolicy(scratch.folder(), PERMIT_ALL);
const { url, trust, close } = await testStack(scratch.folder(), { relay: { policy } });
afterAll(close);

const [PINNED, OTHER] = ['a', 'b'].map((digit) => `sha256:${digit.repeat(64)}`);
const pinning = (base, policyDigests) => ({ ...JSON.parse(serializeTrust(base)), policyDigests });
const enclave = await forged.forgeEnclave();

it.each([
  [{ reason: 'policy_permit', policy_digest: PINNED }, null],
  [{ reason: 'policy_permit', policy_digest: OTHER }, 'POLICY_NOT_PINNED'],
  [{ reason: 'policy_permit' }, 'POLICY_NOT_PINNED'],
  [{ reason: 'open_access' }, 'POLICY_NOT_PINNED'],
  [{ reason: 'open_access', policy_digest: PINNED }, 'POLICY_NOT_PINNED'],
  [{ reason: 'receipt_recovered', policy_digest: PINNED }, 'POLICY_NOT_PINNED'],
])('judges a decision with %j under a pin', async (fields, code) => {
  const receipt = enclave.receipt();
  const placed = { issued_at: new Date(forged.NOW).toISOString() };
  const envelope = signEnvelope(
    { ...allowance(fields, CLAIMS.model_id, receipt), ...placed },
    forged.actaSigner,
  );
  const bundle = await forged.forgeBundle(enclave, { receipt, envelope });
  expect((await verifyBundle(bundle, forged.trust)).ok).toBe(true);
  expect((await verifyBundle(bundle, pinning(forged.trust, [PINNED]))).code).toBe(code);
});

it('takes a digest as people paste it, and no pin that would switch the check off', () => {
  expect(parseTrust(pinning(trust, ['A'.repeat(64)])).policyDigests).toEqual([PINNED]);
  for (const pins of [[], [''], [PINNED.slice(0, -1)], PINNED, null])
    expect(codeOf(() => parseTrust(pinning(trust, pins)))).toBe('TRUST_INVALID');
});

it('holds a client and an audit to the digest that the commands put in a trust file', async () => {
  const digest = (await airlock(['policy', 'digest', policy])).stdout.trim();
  const pcrs = scratch.file('pcrs', JSON.stringify({ PCR0: '01'.repeat(48) }));
  const flags = ['--measurements', pcrs, '--model-hash', '01'.repeat(32)];
  const made = await airlock([
    'trust',
    'init',
    ...flags,
    '--policy-digest',
    OTHER,
    '--policy-digest',
    digest,
  ]);
  const [right, wrong] = [JSON.parse(made.stdout).policyDigests, [OTHER]].map((pins) =>
    pinning(trust, pins),
  );
  const ask = (given) => rejectionOf(createClient({ url, trust: given }).classify('hello'));
  expect([await ask(right), await ask(wrong)]).toEqual([null, 'POLICY_NOT_PINNED']);
  const reports = [await auditLog(url, right), await auditLog(url, wrong)];
  expect(reports.map(({ code }) => code)).toEqual([null, 'POLICY_NOT_PINNED']);
});
