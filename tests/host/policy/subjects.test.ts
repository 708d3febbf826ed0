import { expect, it } from 'vitest';
import { eraseSubject, openFields, sealFields } from '../../../host/policy/subjects.js';
import { signEnvelope, verifyDisclosures } from '../../../protocol/acta/index.js';
import { randomBytes } from '../../../protocol/crypto/index.js';
import { decision, newSigner } from '../../support/acta.js';
import { rejectionOf } from '../../support/errors.js';
import { useScratch } from '../../support/scratch.js';

const data = useScratch().folder();
const seal = async (fields) => {
  const options = { data, random: randomBytes };
  const sealed = await sealFields(decision(fields), ['agent_id', 'agent_tier'], options);
  return signEnvelope(sealed, newSigner());
};
const open = async (envelope) => verifyDisclosures(envelope, await openFields(envelope, data));

it('shows nothing that tells one caller from another', async () => {
  const alice = { agent_id: 'key:alice', agent_tier: 'privileged', action_ref: 'ab'.repeat(32) };
  const [first, second] = [await seal(alice), await seal(alice)];
  expect(JSON.stringify(first)).not.toMatch(/alice|privileged|action_ref/);
  expect(first.payload.committed_fields_root).not.toBe(second.payload.committed_fields_root);
  expect(await open(first)).toEqual(alice);
  const sizes = [{ agent_tier: 'unknown' }, { agent_id: 'k'.repeat(52), agent_tier: 'privileged' }];
  const [small, large] = await Promise.all(sizes.map(seal));
  expect(small.payload.sealed_fields.length).toBe(large.payload.sealed_fields.length);
});

it("erases one subject's salts for good, and no other's", async () => {
  const [bob, carol] = [await seal({ agent_id: 'bob' }), await seal({ agent_id: 'carol' })];
  await eraseSubject('bob', data);
  expect(await rejectionOf(eraseSubject('bob', data))).toBe('NOT_FOUND');
  expect((await open(await seal({ agent_id: 'bob' }))).agent_id).toBe('bob');
  expect(await rejectionOf(open(bob))).toBe('NOT_FOUND');
  expect(await open(carol)).toEqual({ agent_id: 'carol', agent_tier: null });
});
