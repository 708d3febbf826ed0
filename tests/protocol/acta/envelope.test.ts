import { createHash, createPublicKey, verify } from 'node:crypto';
import { p256 } from '@noble/curves/nist.js';
import * as passport from '@scopeblind/passport';
import { is } from 'valibot';
import { describe, expect, it } from 'vitest';
import { allowance, checkAllowance } from '../../../protocol/acta/decision.js';
import { signEnvelopeJson } from '../../../protocol/acta/envelope.js';
import {
  actionRef,
  checkAge,
  envelopeHash,
  generatePrivateJwk,
  linkTo,
  parseEnvelope,
  parseJwks,
  signEnvelope,
  signerFromJwk,
  toJwks,
  verifyEnvelope,
} from '../../../protocol/acta/index.js';
import { reportSchema } from '../../../protocol/acta/reported.js';
import { fromHex, toHex } from '../../../protocol/bytes.js';
import { sha256 } from '../../../protocol/crypto/index.js';
import { canonicalJson } from '../../../protocol/json.js';
import { decision, NOON, newSigner, signAnything } from '../../support/acta.js';
import { codeOf } from '../../support/errors.js';

const signer = newSigner();
const verdict = (envelope, keys = [signer]) =>
  codeOf(() => verifyEnvelope(parseEnvelope(envelope), keys));
const agent = { id: 'sb:agent:a', manifest_version: '1.0.0' };
const REQUIRED = {
  'protectmcp:decision': { tool_name: 't', decision: 'rate_limit' },
  'protectmcp:restraint': {
    agent_id: 'a',
    agent_manifest_version: '1.0.0',
    tool_name: 't',
    decision: 'deny',
  },
  'blindllm:arena-battle': {
    battle_id: 'b',
    lane_id: 'l',
    agent_a: agent,
    agent_b: agent,
    winner: 'tie',
  },
  'protectmcp:lifecycle': { lifecycle_event: 'config_change' },
  'scopeblind:spending_authority': { amount: 99.5, currency: 'USD', decision: 'allow' },
  'blindllm:formal-debate': { debate_id: 'd', pro: agent, con: agent },
  'example:custom': {},
};

describe.each(Object.entries(REQUIRED))('a %s receipt', (type, required) => {
  const fields = { type, issued_at: '2026-06-01T14:00:00+02:00', note: 'é €', ...required };

  it('verifies here and in @scopeblind/passport', () => {
    const envelope = signEnvelope(fields, signer);
    expect(verdict(envelope)).toBe(null);
    expect(passport.verifyEnvelope(envelope, signer.publicKey).valid).toBe(true);
  });

  it('has the same bytes when it is signed straight to JSON', () => {
    expect(signEnvelopeJson(fields, signer)).toEqual(canonicalJson(signEnvelope(fields, signer)));
  });

  it('is read when @scopeblind/passport signs it', () => {
    const { issuerId, secretKeyHex, publicKeyHex } = passport.generateIssuerKey();
    const theirs = passport.signReceipt({ ...fields, issuer_id: issuerId }, secretKeyHex, issuerId);
    const jwks = JSON.stringify(passport.buildPublicKeyEndpoint(publicKeyHex, issuerId));
    expect(verdict(theirs, parseJwks(jwks))).toBe(null);
  });

  it.each(Object.keys(required))('needs a well-formed %s', (name) => {
    for (const value of [undefined, null, []]) {
      expect(verdict(signAnything({ ...fields, [name]: value }, signer))).toBe('ACTA_MALFORMED');
      expect(codeOf(() => signEnvelope({ ...fields, [name]: value }, signer))).toBe('USAGE');
    }
  });
});

it.each([
  ['payload_digest', { hash: 'ab'.repeat(32), size: 1, preview: 'x' }, { hash: 'ab', size: 1 }],
  ['hook_latency_ms', 0.4, -1],
  ['tool_duration_ms', 12, '12'],
  ['sandbox_state', 'enabled', 'on'],
  ['action_ref', 'ab'.repeat(32), 'AB'.repeat(32)],
  ['iteration_id', 'run_7.sub_3', 7],
  ['agent_tier', 'evidenced', 'root'],
  ['extra', [{ a: 1 }], [{ 9: 1 }]],
  ['extra', { a: 1 }, { é: 1 }],
])('signs %s only in its proper form', (name, good, bad) => {
  expect(verdict(signEnvelope(decision({ [name]: good }), signer))).toBe(null);
  expect(codeOf(() => signEnvelope(decision({ [name]: bad }), signer))).toBe('USAGE');
});

describe.each(['EdDSA', 'ES256', 'ML-DSA-65'])('%s', (algorithm) => {
  const jwk = generatePrivateJwk(algorithm);
  const own = signerFromJwk(jwk);
  const keys = parseJwks(JSON.stringify(toJwks([signer, own])));
  const envelope = signEnvelope(decision(), own);
  const withSig = (sig) => ({ ...envelope, signature: { ...envelope.signature, sig } });

  it('verifies under the published key, which holds no secret', () => {
    expect(verdict(envelope, keys)).toBe(null);
    expect(JSON.stringify(toJwks([own]))).not.toContain(jwk.d ?? jwk.priv);
  });

  it('rejects a changed payload, a cut or padded signature, and one over the hash', () => {
    const { payload, signature } = envelope;
    const forgeries = [
      { signature, payload: { ...payload, decision: 'deny' } },
      withSig(signature.sig.slice(2)),
      withSig(`${signature.sig}00`),
      withSig(toHex(own.sign(sha256(canonicalJson(payload))))),
    ];
    for (const forged of forgeries) expect(verdict(forged, keys)).toBe('ACTA_SIG_FAILED');
  });

  it('refuses a private JWK whose halves differ, or that has only one', () => {
    const { d, priv } = generatePrivateJwk(algorithm);
    expect(codeOf(() => signerFromJwk({ ...jwk, d, priv }))).toBe('KEY_INVALID');
    expect(codeOf(() => signerFromJwk(toJwks([own]).keys[0]))).toBe('KEY_INVALID');
  });
});

it('writes ES256 as OpenSSL reads it, and rejects the high-S twin', () => {
  const own = newSigner('ES256');
  const { payload, signature } = signEnvelope(decision(), own);
  const key = createPublicKey({ format: 'jwk', key: toJwks([own]).keys[0] });
  const openssl = (sig) =>
    verify('sha256', canonicalJson(payload), { key, dsaEncoding: 'ieee-p1363' }, fromHex(sig));
  const s = p256.Point.Fn.ORDER - BigInt(`0x${signature.sig.slice(64)}`);
  const sig = signature.sig.slice(0, 64) + s.toString(16).padStart(64, '0');
  expect([openssl(signature.sig), openssl(sig)]).toEqual([true, true]);
  expect(verdict({ payload, signature: { ...signature, sig } }, [own])).toBe('ACTA_SIG_FAILED');
});

it('never takes the key from the envelope', () => {
  const forger = newSigner();
  const embedded = decision({
    public_key: passport.base58Encode(forger.publicKey),
    verification_jwk: toJwks([forger]).keys[0],
  });
  const { kid } = signEnvelope(decision(), signer).signature;
  expect(verdict(signAnything(embedded, forger))).toBe('ACTA_KEY_UNKNOWN');
  expect(verdict(signAnything(embedded, forger, kid))).toBe('ACTA_SIG_FAILED');
});

describe.each(['public_key', 'verification_key', 'verification_jwk'])('a carried %s', (name) => {
  const forms = (key) => [
    toHex(key.publicKey),
    toHex(key.publicKey).toUpperCase(),
    passport.base58Encode(key.publicKey),
    ...['base64', 'base64url'].map((form) => Buffer.from(key.publicKey).toString(form)),
    toJwks([key]).keys[0],
  ];

  it('may be the key that signed, in any usual form', () => {
    for (const value of [...forms(signer), null]) {
      expect(verdict(signEnvelope(decision({ [name]: value }), signer))).toBe(null);
    }
  });

  it('may be nothing else, even another trusted key', () => {
    const other = newSigner();
    for (const value of [...forms(other), '', 7, {}, [toHex(signer.publicKey)]]) {
      const fields = decision({ [name]: value });
      expect(verdict(signAnything(fields, signer), [signer, other])).toBe('ACTA_KEY_MISMATCH');
      expect(codeOf(() => signEnvelope(fields, signer))).toBe('USAGE');
    }
  });
});

it.each([null, '', 'ab', {}])('refuses a payload with the signature member %j', (signature) => {
  expect(verdict(signAnything(decision({ signature }), signer))).toBe('ACTA_MALFORMED');
  expect(codeOf(() => signEnvelope(decision({ signature }), signer))).toBe('USAGE');
});

it('writes a link with the name of its hash', () => {
  const first = signEnvelope(decision(), signer);
  const hash = createHash('sha256').update(passport.canonicalize(first)).digest('hex');
  expect(linkTo(envelopeHash(first))).toEqual({ previousReceiptHash: `sha256:${hash}` });
});

it('reads a call that is held for approval, but never as an allowance or in a report to a relay', () => {
  const [receipt, held] = [Uint8Array.of(1), { decision: 'require_approval' }];
  const envelope = signEnvelope(decision({ ...allowance({}, 'm', receipt), ...held }), signer);
  expect(verdict(envelope)).toBe(null);
  expect(codeOf(() => checkAllowance(envelope, 'm', receipt))).toBe('ACTA_NOT_ALLOWED');
  const statement = { type: 'protectmcp:decision', tool_name: 't', mode: 'enforce' };
  const reportable = (more) =>
    is(reportSchema, { statement: { ...statement, ...more }, commit: [] });
  expect([reportable({ decision: 'deny' }), reportable(held)]).toEqual([true, false]);
});

it('holds an envelope to its own issuer and algorithm', () => {
  const { payload, signature } = signEnvelope(decision(), signer);
  const under = (alg) => verdict({ payload, signature: { ...signature, alg } });
  expect(verdict(signAnything(decision({ issuer_id: 'x' }), signer))).toBe('ACTA_ISSUER_MISMATCH');
  expect([under('ES256'), under('none')]).toEqual(['ACTA_KEY_UNKNOWN', 'UNSUPPORTED_ALGORITHM']);
});

describe('a JWK Set', () => {
  const [jwk] = toJwks([signer]).keys;
  const under = (...keys) =>
    verdict(signEnvelope(decision(), signer), parseJwks(JSON.stringify({ keys })));

  it.each([
    [{ valid_from: '2026-06-01T12:00:00Z', valid_until: '2026-06-01T12:00:00.001Z' }, null],
    [{ valid_from: NOON / 1000, valid_until: null, kid: undefined, x5t: 'x' }, null],
    [{ valid_from: '2026-06-01T12:00:00.001Z' }, 'ACTA_KEY_OUT_OF_WINDOW'],
    [{ valid_until: '2026-06-01T12:00:00Z' }, 'ACTA_KEY_OUT_OF_WINDOW'],
    [{ revoked_at: '2026-05-01T00:00:00Z' }, 'ACTA_KEY_OUT_OF_WINDOW'],
    [{ use: 'enc' }, 'ACTA_KEY_UNKNOWN'],
    [{ key_ops: ['deriveKey'] }, 'ACTA_KEY_UNKNOWN'],
  ])('with %j gives %s', (members, code) => {
    expect(under({ kty: 'RSA', n: 'AQAB', e: 'AQAB' }, { ...jwk, ...members })).toBe(code);
  });

  it('passes over a P-256 key that only its alg marks as one for encryption', () => {
    const [other] = toJwks([newSigner('ES256')]).keys;
    expect(under({ ...other, use: undefined, alg: 'ECDH-ES+A256KW' }, jwk)).toBe(null);
  });

  it('keeps a window that a second listing leaves out', () => {
    expect(under(jwk, { ...jwk, valid_until: 1 })).toBe('ACTA_KEY_OUT_OF_WINDOW');
  });

  it('is refused whole if a window or a key cannot be read', () => {
    for (const members of [{ valid_until: 'June' }, { x: 'AA' }, { alg: 'ES256' }]) {
      expect(codeOf(() => under({ ...jwk, ...members }))).toBe('KEY_INVALID');
    }
  });
});

it('limits the age in both directions', () => {
  const envelope = signEnvelope(decision(), signer);
  const codes = [-60_001, -60_000, 10_000, 10_001].map((age) =>
    codeOf(() => checkAge(envelope, NOON + age, 10)),
  );
  expect(codes).toEqual(['ACTA_STALE', null, null, 'ACTA_STALE']);
});

it('computes action_ref over sorted scopes', () => {
  const jcs = '{"actionType":"t","agentId":"a","scopeRequired":["r","w"],"timestamp":"now"}';
  const action = { agentId: 'a', actionType: 't', scopeRequired: ['w', 'r'], timestamp: 'now' };
  expect(actionRef(action)).toBe(createHash('sha256').update(jcs).digest('hex'));
});
