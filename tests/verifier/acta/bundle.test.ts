import { expect, it } from 'vitest';
import { verifyBundle } from '../../../verifier/bundle.js';
import { parseTrust, serializeTrust } from '../../../verifier/trust.js';
import { allow, forgeBundle, forgeEnclave, NOW, trust } from '../../support/proofs.js';

const enclave = await forgeEnclave();
const receipt = enclave.receipt();
const issuedAt = NOW - 86_400_001;
const bundle = await forgeBundle(enclave, { receipt, envelope: allow(receipt, { issuedAt }) });

it('refuses a decision over a day old in a live check only', async () => {
  expect((await verifyBundle(bundle, trust)).code).toBe(null);
  const live = await verifyBundle(bundle, trust, { maxAgeSeconds: 300, now: NOW });
  expect(live.code).toBe('ACTA_STALE');
});

it("holds a decision to its key's window in the trust file", async () => {
  const file = serializeTrust({ ...trust, actaKeys: [{ ...trust.actaKeys[0], validFrom: NOW }] });
  expect((await verifyBundle(bundle, parseTrust(file))).code).toBe('ACTA_KEY_OUT_OF_WINDOW');
  expect(() => parseTrust(file.replace('valid_from', 'validFrom'))).toThrow('unknown field');
});
