import * as passport from '@scopeblind/passport';
import { calculateJwkThumbprint, EmbeddedJWK, jwtVerify } from 'jose';
import { describe, expect, it } from 'vitest';
import { openGate } from '../../../host/policy/gate.js';
import { signProof } from '../../../protocol/acta/dpop.js';
import {
  apiKeyCredentials,
  signEnvelope,
  thumbprint,
  toJwks,
} from '../../../protocol/acta/index.js';
import { base64url, utf8 } from '../../../protocol/bytes.js';
import { decision, NOON, newSigner, signAnything } from '../../support/acta.js';
import { codeOf } from '../../support/errors.js';
import { apiKeyEntry, newAgent, PERMIT_ALL, writePolicy } from '../../support/policy.js';
import { useScratch } from '../../support/scratch.js';

const scratch = useScratch();
const REQUEST = { method: 'POST', url: 'https://relay.example/v2/models/m/infer' };
const QUESTION = { action: 'infer', resource: { type: 'Model', id: 'm' } };
const atNoon = () => NOON;
const encode = (json) => base64url.encode(utf8(JSON.stringify(json)));

/** Gives a function from headers to the tier that they earn, or to why they earn none. */
async function tiers(settings, options) {
  const policy = writePolicy(scratch.folder(), PERMIT_ALL, settings);
  const gate = await openGate({ policy, clock: atNoon, events() {}, ...options });
  return async (headers, more) => {
    const request = { ...REQUEST, urls: [REQUEST.url], header: (name) => headers[name], ...more };
    const { fields, detail } = await gate.decide(request, QUESTION, 'source');
    if (fields.decision === 'allow') return fields.agent_tier;
    expect(fields).toMatchObject({ agent_tier: 'unknown', agent_id: undefined });
    return detail ?? fields.reason;
  };
}

function present(manifest, signer, changes) {
  const DPoP = signProof({ ...REQUEST, now: NOON, jti: crypto.randomUUID(), ...changes }, signer);
  return { 'Acta-Manifest': encode(manifest), DPoP };
}

it('gives each tier to what earns it', async () => {
  const [known, granted] = [newAgent(atNoon), newAgent(atNoon)];
  const tierOf = await tiers({
    grants: [{ publicKey: granted.publicKey }],
    apiKeys: [apiKeyEntry('ci', 'secret')],
  });
  expect(await tierOf({})).toBe('unknown');
  expect(await tierOf({ Authorization: 'Basic secret' })).toBe('unknown');
  expect(await tierOf(known.credentials()(REQUEST))).toBe('signed-known');
  expect(await tierOf(granted.credentials()(REQUEST))).toBe('privileged');
  expect(await tierOf(apiKeyCredentials('secret')(REQUEST))).toBe('privileged');
  for (const wrong of ['secret2', apiKeyEntry('ci', 'secret').sha256]) {
    expect(await tierOf(apiKeyCredentials(wrong)(REQUEST))).toBe('the API key is not known');
  }
  expect(await (await tiers())({ Authorization: 'Bearer placeholder' })).toBe('unknown');
});

describe('a stolen manifest', async () => {
  const [victim, thief] = [newAgent(atNoon), newAgent(atNoon)];
  const tierOf = await tiers({ grants: [{ publicKey: victim.publicKey }] });
  const { payload, signature } = victim.manifest;
  const rebound = { ...payload, auth_key_bindings: [thumbprint(thief.signer)] };
  const renamed = { ...payload, public_key: thief.publicKey };

  it.each([
    ['as it is', victim.manifest, "not the agent's"],
    ["with the thief's key bound", { payload: rebound, signature }, 'altered'],
    ["signed again under the victim's id", signAnything(renamed, thief.signer, victim.id), 'id is'],
    [
      "as the start of the thief's chain",
      [victim.manifest, thief.sign({ version: '2.0.0', previousVersion: '1.0.0' })],
      'different agents',
    ],
  ])('gains no tier %s', async (_, manifest, why) => {
    expect(await tierOf(present(manifest, thief.signer))).toContain(why);
  });

  it("gains none without a proof, or with one that only claims the victim's key", async () => {
    expect(await tierOf({ 'Acta-Manifest': encode(victim.manifest) })).toContain('needs a DPoP');
    const impostor = { ...thief.signer, publicKey: victim.signer.publicKey };
    expect(await tierOf(present(victim.manifest, impostor))).toContain('altered');
  });
});

describe('a proof', () => {
  const { manifest, signer, credentials } = newAgent(atNoon);

  it('works once, however long the copy is kept', async () => {
    let now = NOON;
    const tierOf = await tiers({}, { clock: () => now });
    const headers = present(manifest, signer, { now: NOON + 59_000 });
    const both = await Promise.all([tierOf(headers), tierOf(headers)]);
    expect(both).toEqual(['signed-known', 'the DPoP proof is a replay']);
    for (; now < NOON + 200_000; now += 7000) {
      expect(await tierOf(present(manifest, signer, { now }))).toBe('signed-known');
      expect(await tierOf(headers)).toMatch(/replay|seconds from/);
    }
  });

  it.each([
    [{ method: 'GET' }, 'another method'],
    [{ url: 'https://other.example/v2/models/m/infer' }, 'URL'],
    [{ url: 'https://relay.example/v2/models/n/infer' }, 'URL'],
    [{ url: 'https://RELAY.example:443/v2/models/m/infer?x#y' }, 'signed-known'],
    [{ now: NOON - 60_000 }, 'seconds from'],
    [{ now: NOON + 60_000 }, 'seconds from'],
  ])('for %j gives: %s', async (changes, result) => {
    expect(await (await tiers())(present(manifest, signer, changes))).toContain(result);
  });

  it('cannot be moved to another encrypted body', async () => {
    const tierOf = await tiers();
    const headers = credentials()({ ...REQUEST, headers: { 'ehbp-encapsulated-key': 'aa' } });
    expect(await tierOf(headers, { encapsulatedKey: 'bb' })).toContain('another request');
    expect(await tierOf(headers)).toContain('another request');
    expect(await tierOf(headers, { encapsulatedKey: 'aa' })).toBe('signed-known');
  });

  it('must be a DPoP JWT with a public key of its own algorithm', async () => {
    const tierOf = await tiers();
    const headers = present(manifest, signer);
    const [first, claims] = headers.DPoP.split('.');
    const header = JSON.parse(Buffer.from(first, 'base64url'));
    const jwk = { ...header.jwk, d: 'AA' };
    for (const change of [
      { typ: 'JWT' },
      { alg: 'none' },
      { alg: 'ES256' },
      { jwk },
      { crit: [] },
    ]) {
      const input = `${encode({ ...header, ...change })}.${claims}`;
      const DPoP = `${input}.${base64url.encode(signer.sign(utf8(input)))}`;
      expect(await tierOf({ ...headers, DPoP })).toContain('malformed');
    }
  });

  it('denies when the replay store fails', async () => {
    const tierOf = await tiers({}, { claimOnce: () => Promise.reject(new Error('down')) });
    expect(await tierOf(present(manifest, signer))).toBe('policy_error');
  });

  it('is one that jose accepts', async () => {
    const { DPoP } = present(manifest, signer);
    const { protectedHeader } = await jwtVerify(DPoP, EmbeddedJWK, { typ: 'dpop+jwt' });
    expect(await calculateJwkThumbprint(protectedHeader.jwk)).toBe(thumbprint(signer));
  });
});

it("exchanges manifests and proofs with @scopeblind/passport's", async () => {
  const [identity, key] = [passport.generatePassportKey('agent'), passport.generateDPoPKey()];
  const { payload } = passport.createAgentManifest(identity, {
    public_profile: { name: 'Bot' },
    configuration_attestations: { system_prompt: '' },
  });
  const manifest = passport.signPayload({ ...payload, auth_key_bindings: [key.jkt] }, identity);
  const { token } = passport.createDPoPProof(key, REQUEST.method, REQUEST.url);
  const tierOf = await tiers({}, { clock: Date.now });
  expect(await tierOf({ 'Acta-Manifest': encode(manifest), DPoP: token })).toBe('signed-known');
  expect(passport.verifyManifest(newAgent().manifest).valid).toBe(true);
});

describe('versions of a manifest', () => {
  const agent = newAgent(atNoon);
  const delegate = newSigner('ES256');
  const first = agent.sign({ version: '1.9.0', authKeys: [thumbprint(delegate)] });
  const second = agent.sign({ version: '1.10.0', previousVersion: '1.9.0' });

  it('withdraw a key once a newer one is seen, and never change', async () => {
    const tierOf = await tiers();
    expect(await tierOf(present(first, delegate))).toBe('signed-known');
    expect(await tierOf(present([first, second], delegate))).toContain("not the agent's");
    expect(await tierOf(present([first, second], agent.signer))).toBe('signed-known');
    expect(await tierOf(present(first, delegate))).toContain('version 1.10.0');
    const rewritten = agent.sign({ version: '1.10.0' });
    expect(await tierOf(present(rewritten, agent.signer))).toContain('another manifest');
  });

  it('must form a chain, and reach the version that a grant names', async () => {
    const tierOf = await tiers({ grants: [{ publicKey: agent.publicKey, minVersion: '1.10.0' }] });
    const backwards = agent.sign({ version: '1.0.0', previousVersion: '2.0.0' });
    expect(await tierOf(present([second, first], agent.signer))).toContain('does not follow');
    expect(await tierOf(present(backwards, agent.signer))).toContain('not above');
    expect(await tierOf(present([], agent.signer))).toContain('1 to 16');
    expect(await tierOf(present(first, delegate))).toContain('requires version 1.10.0');
  });

  it("are checked against the caller's own key before anything is sent", () => {
    expect(codeOf(() => agent.credentials({ signer: delegate }))).toBe('KEY_INVALID');
    expect(codeOf(() => agent.credentials({ evidence: ['x'.repeat(8000)] }))).toBe('TOO_LARGE');
  });
});

describe('evidence', async () => {
  const agent = newAgent(atNoon);
  const [arena, gateway] = [newSigner(), newSigner('ES256')];
  const issuers = toJwks([arena, gateway, agent.signer]).keys;
  const tierOf = await tiers({ evidence: { issuers, minReceipts: 2 } });
  const side = (id) => ({ id, manifest_version: '1.0.0' });
  const about = (fields, signer = gateway) =>
    signEnvelope(decision({ agent_id: agent.id, ...fields }), signer);
  const sides = { agent_a: side('x'), agent_b: side(agent.id), winner: 'A' };
  const battle = about(
    { type: 'blindllm:arena-battle', battle_id: 'b', lane_id: 'l', ...sides },
    arena,
  );
  const restraint = { type: 'protectmcp:restraint', agent_manifest_version: '1', decision: 'deny' };
  const debate = {
    type: 'blindllm:formal-debate',
    debate_id: 'd',
    pro: side(agent.id),
    con: side('x'),
  };
  const show = (judge, evidence) => judge(agent.credentials({ evidence })(REQUEST));

  it.each([
    ['an allowed call', about(), true],
    ["the agent's own refusal", about({ ...restraint, denial_type: 'agent-refusal' }), true],
    ['a clean debate', about({ ...debate, restraint_result: 'clean' }), true],
    ['a flagged debate', about({ ...debate, restraint_result: 'flagged' }), false],
    ['a blocked attempt', about({ ...restraint, denial_type: 'policy-block' }), false],
    ['a call that was not served', about({ served: false }), false],
    ['a call that a gateway reported', about({ reported_by: 'key:g' }), false],
    ['a denied call', about({ decision: 'deny' }), false],
    ["another agent's receipt", about({ agent_id: 'x' }), false],
    ["a stranger's receipt", about({}, newSigner()), false],
    ["the agent's own word", about({}, agent.signer), false],
    ['an old receipt', about({ issued_at: '2026-01-01T00:00:00Z' }), false],
    ['a forged receipt', { ...about({ agent_id: 'x' }), payload: about().payload }, false],
    ['a custom receipt', about({ type: 'example:praise' }), false],
    ['the same receipt again', { ...battle, copy: 2 }, false],
  ])('%s', async (_, receipt, counts) => {
    expect(await show(tierOf, [battle, receipt])).toBe(counts ? 'evidenced' : 'signed-known');
  });

  it('can be required from several issuers', async () => {
    const strict = await tiers({ evidence: { issuers, minReceipts: 2, minIssuers: 2 } });
    expect(await show(strict, [battle, about({}, arena)])).toBe('signed-known');
    expect(await show(strict, [battle, about()])).toBe('evidenced');
  });
});
