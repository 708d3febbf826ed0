import { expect, it } from 'vitest';
import { rememberingSigned } from '../../../verifier/evidence/signed.js';
import { rejectionOf } from '../../support/errors.js';
import { forgeBundle, forgeEnclave, trust } from '../../support/proofs.js';

it('remembers a result only for the very same bytes, roots and time', async () => {
  const { evidence } = await forgeBundle(await forgeEnclave());
  const { roots } = trust.platforms.nitro;
  const verify = rememberingSigned();
  const first = await verify('nitro', { evidence }, roots, undefined);
  expect(await verify('nitro', { evidence: evidence.slice() }, roots, undefined)).toBe(first);

  const refusals = [
    verify('nitro', { evidence }, ['00'.repeat(32)], undefined),
    verify('nitro', { evidence }, roots, first.expiresAt + 1e12),
    verify('nitro', { evidence, collateral: new Uint8Array() }, roots, undefined),
    verify('confidential-space', { evidence }, roots, undefined),
  ];
  evidence[evidence.length - 1] ^= 1;
  refusals.push(verify('nitro', { evidence }, roots, undefined));
  expect(await Promise.all(refusals.map(rejectionOf))).not.toContain(null);
});
