// An enclave that its model has taken over can sign any identity, but cannot change its registers.
import { describe, expect, it } from 'vitest';
import { stateIdentity } from '../../../enclave/enclave.js';
import { toHex } from '../../../protocol/bytes.js';
import { bindingOf, encodeIdentity } from '../../../protocol/identity.js';
import { MODEL_HASH_VARIABLE } from '../../../protocol/model-register.js';
import { serializeCollateral } from '../../../protocol/tdx/collateral.js';
import { simulate } from '../../../simulator/hardware.js';
import { createRoot } from '../../../simulator/root.js';
import { trustIn } from '../../../simulator/simulator.js';
import { appraiseEnclave, ENCLAVE_CHECKS } from '../../../verifier/enclave.js';
import { verifyEvidence } from '../../../verifier/lone-evidence.js';
import { Checklist } from '../../../verifier/report.js';
import { filled } from '../../support/receipts.js';

const [GOOD, EVIL] = [filled(32, 1), filled(32, 2)];
const pcrs = new Map([0, 1, 2].map((index) => [index, filled(48, index + 1)]));

describe.each([
  ['nitro', 'MODEL_NOT_BOUND'],
  ['tdx', 'MEASUREMENT_NOT_TRUSTED'],
  ['confidential-space', 'MODEL_NOT_BOUND'],
])('on %s', (name, code) => {
  const root = createRoot(Date.now(), name);

  /** The enclave says that it runs GOOD, after it has recorded each of `recorded`. */
  async function attested(recorded, models) {
    const env = recorded[0] && { [MODEL_HASH_VARIABLE]: toHex(recorded[0]) };
    const hardware = { platform: name, root, pcrs, env, clock: Date.now };
    const { platform, collateral } = simulate(hardware);
    for (const hash of recorded) await (await platform.openRegister()).record(hash).catch(() => {});
    const model = { id: 'm', hash: GOOD, scheme: 'sha256-single' };
    const keys = [filled(32, 3), filled(32, 4)];
    const identity = encodeIdentity(stateIdentity(model, ...keys, { platform, plaintext: false }));
    const { bytes: evidence } = await platform.attest(bindingOf(identity, keys[0]));
    const attestation = {
      platform: name,
      identity,
      evidence,
      collateral: collateral && serializeCollateral(collateral()),
    };
    return { attestation, trust: { ...trustIn(hardware, GOOD), models } };
  }
  async function appraise(recorded, models = [GOOD]) {
    const { attestation, trust } = await attested(recorded, models);
    const checks = new Checklist(ENCLAVE_CHECKS);
    return checks.conclude(() => appraiseEnclave(attestation, trust, undefined, checks));
  }
  const modelLine = ({ checks }) => checks.find(({ id }) => id === 'model').detail;

  it('accepts the model that was recorded, and one that is in the image', async () => {
    const [received, baked] = [await appraise([GOOD]), await appraise([])];
    expect([received.ok, baked.ok]).toEqual([true, true]);
    expect(modelLine(received)).toContain('the hardware recorded');
    expect(modelLine(baked)).not.toContain('the hardware recorded');
  });

  it('rejects an enclave that was given another, even if it then records the good one', async () => {
    expect(await appraise([EVIL])).toMatchObject({ ok: false, code });
    expect(await appraise([EVIL, GOOD])).toMatchObject({ ok: false, code });
    expect(await appraise([EVIL], [GOOD, EVIL])).toMatchObject({ ok: false, code });
  });

  it('holds evidence by itself against the pinned models', async () => {
    const verdicts = [];
    for (const recorded of [[], [GOOD], [EVIL]]) {
      const { attestation, trust } = await attested(recorded, [filled(32, 7), GOOD]);
      const { evidence, collateral } = attestation;
      const { ok, warnings } = await verifyEvidence(evidence, { trust, collateral });
      verdicts.push(ok && (warnings.join().includes('recorded a model') ? 'warned' : true));
    }
    expect(verdicts).toEqual([true, true, name === 'nitro' && 'warned']);
  });

  it("says that the name is the operator's, where it could stand for another pinned model", async () => {
    const warns = async (...given) => (await appraise(...given)).warnings.join().includes('named');
    expect([
      await warns([GOOD], [GOOD, EVIL]),
      await warns([GOOD]),
      await warns([], [GOOD, EVIL]),
    ]).toEqual([true, false, false]);
  });
});

it('starts no enclave on Confidential Space without a hash among its launch settings', async () => {
  const root = createRoot(Date.now(), 'confidential-space');
  for (const env of [undefined, { [MODEL_HASH_VARIABLE]: 'abc' }]) {
    const { platform } = simulate({
      platform: 'confidential-space',
      root,
      pcrs,
      env,
      clock: Date.now,
    });
    await expect(platform.openRegister()).rejects.toThrow(MODEL_HASH_VARIABLE);
  }
});
