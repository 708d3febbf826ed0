import { createPublicKey, generateKeyPairSync } from 'node:crypto';
import { jwtVerify } from 'jose';
import { describe, expect, it } from 'vitest';
import { base64, concat, fromUtf8, toHex, utf8 } from '../../../protocol/bytes.js';
import { TOKEN_AUDIENCE } from '../../../protocol/confidential-space/token.js';
import { sha256 } from '../../../protocol/crypto/index.js';
import { rs256Verify } from '../../../protocol/crypto/rsa.js';
import { noncesOf } from '../../../protocol/identity.js';
import { issueCertificate, leafExtensions, toPem } from '../../../simulator/certificates.js';
import { signToken, tokenClaims } from '../../../simulator/confidential-space.js';
import { createRoot, longLived } from '../../../simulator/root.js';
import { verifyToken } from '../../../verifier/evidence/confidential-space.js';
import { verifyEvidence } from '../../../verifier/lone-evidence.js';
import { dataBytes, describeWithData } from '../../support/data.js';
import { codeOf } from '../../support/errors.js';
import { filled } from '../../support/receipts.js';

const NOW = Date.UTC(2026, 0, 1);
const DIGEST = `sha256:${'ab'.repeat(32)}`;
const BINDING = { signingKey: filled(32, 4), identityDigest: filled(32, 5), challenge: undefined };
const [K, I] = noncesOf(BINDING);

const root = createRoot(NOW, 'confidential-space');
const leaf = issueCertificate(
  { name: 'leaf', ...longLived(NOW), extensions: leafExtensions() },
  root,
);
const roots = [toHex(sha256(root.certificate))];
const CLAIMS = tokenClaims({ audience: TOKEN_AUDIENCE, nonces: [K, I] }, DIGEST, NOW);

const token = (changes, header) => signToken({ ...CLAIMS, ...changes }, [leaf, root], header);
const submods = (changes) => ({ submods: { ...CLAIMS.submods, ...changes } });
const container = (changes) => submods({ container: { image_digest: DIGEST, ...changes } });
const rated = (status) => ({ gcp_attester_tcb_status: status });

function verify(bytes, { at, ...policy } = {}) {
  const section = { roots, allowDebug: false, measurements: [{ image_digest: DIGEST }], ...policy };
  return verifyEvidence(bytes, { trust: { platforms: { 'confidential-space': section } }, at });
}
const verdict = async (bytes, options) => (await verify(bytes, options)).code;

describe('a Confidential Space token', () => {
  it('is accepted from a production image on TDX, as jose accepts its signature', async () => {
    expect(await verify(token())).toMatchObject({
      ok: true,
      simulated: true,
      tcbStatus: 'UpToDate',
      measurements: { image_digest: DIGEST },
    });
    const { payload } = await jwtVerify(token(), createPublicKey(leaf.key), {
      currentDate: new Date(NOW),
    });
    expect(payload.aud).toBe(TOKEN_AUDIENCE);
    expect((await verifyEvidence(token())).code).toBe('UNTRUSTED_ROOT');
  });

  it.each([['\u001b[2Jsoon'], [5], [null]])('is shown without the TCB date %j', async (date) => {
    const report = await verify(
      token({ tdx: { ...rated('UpToDate'), gcp_attester_tcb_date: date } }),
    );
    expect(report).toEqual(await verify(token()));
    expect([report.ok, report.tcbDate]).toEqual([true, undefined]);
  });

  it('says what to do once Google has withdrawn STABLE', async () => {
    const aged = submods({ confidential_space: { support_attributes: ['USABLE'] } });
    expect((await verify(token(aged))).message).toContain('recreate the VM');
  });

  it.each([
    [{ tdx: [rated('UpToDate')] }, null],
    [container({ cmd_override: [], env_override: {} }), null],
    [{ iss: 'https://example.com' }, 'EVIDENCE_MALFORMED'],
    [{ exp: undefined }, 'EVIDENCE_MALFORMED'],
    [{ dbgstat: undefined }, 'EVIDENCE_MALFORMED'],
    [{ secboot: 'false' }, 'EVIDENCE_MALFORMED'],
    [{ tdx: [rated('UpToDate'), rated('Revoked')] }, 'EVIDENCE_MALFORMED'],
    [container({ image_digest: undefined }), 'EVIDENCE_MALFORMED'],
    [container({ cmd_override: 'sh' }), 'EVIDENCE_MALFORMED'],
    [{ dbgstat: 'enabled' }, 'DEBUG_EVIDENCE'],
    [{ dbgstat: 'disabled' }, 'DEBUG_EVIDENCE'],
    [{ swname: 'GCE' }, 'PLATFORM_NOT_ACCEPTED'],
    [{ hwmodel: 'GCP_AMD_SEV' }, 'PLATFORM_NOT_ACCEPTED'],
    [{ secboot: false }, 'PLATFORM_NOT_ACCEPTED'],
    [submods({ confidential_space: { support_attributes: ['USABLE'] } }), 'PLATFORM_NOT_ACCEPTED'],
    [submods({ confidential_space: undefined }), 'PLATFORM_NOT_ACCEPTED'],
    [{ tdx: undefined }, 'TCB_LEVEL_UNKNOWN'],
    [{ tdx: rated('OutOfDate') }, 'TCB_NOT_ACCEPTED'],
    [{ tdx: rated('Revoked') }, 'TCB_REVOKED'],
    [container({ cmd_override: ['sh'] }), 'OVERRIDE_NOT_ACCEPTED'],
    [container({ env_override: { NODE_OPTIONS: '' } }), 'OVERRIDE_NOT_ACCEPTED'],
    [container({ env_override: { constructor: '' } }), 'OVERRIDE_NOT_ACCEPTED'],
    [container({ image_digest: `sha256:${'cd'.repeat(32)}` }), 'MEASUREMENT_NOT_TRUSTED'],
  ])('with change %# gives %j %s', async (changes, code) => {
    expect(await verdict(token(changes))).toBe(code);
  });

  it('may have what the trust file allows, and no more', async () => {
    const debug = token({ dbgstat: 'enabled', ...submods({ confidential_space: {} }) });
    expect(await verdict(debug, { allowDebug: true })).toBeNull();
    expect(
      await verdict(token({ tdx: rated('OutOfDate') }), { allowTcb: ['OutOfDate'] }),
    ).toBeNull();
    const policy = { allowEnvOverride: ['TZ'] };
    expect(await verdict(token(container({ env_override: { TZ: 'UTC' } })), policy)).toBeNull();
    const both = token(container({ env_override: { TZ: 'UTC', PATH: '/' } }));
    expect(await verdict(both, policy)).toBe('OVERRIDE_NOT_ACCEPTED');
  });

  it('lasts from nbf to exp', async () => {
    expect(await verdict(token(), { at: NOW - 5000 })).toBeNull();
    expect(await verdict(token(), { at: NOW - 600_000 })).toBe('TOKEN_NOT_YET_VALID');
    expect(await verdict(token(), { at: NOW + 3_599_999 })).toBeNull();
    expect(await verdict(token(), { at: NOW + 3_600_000 })).toBe('TOKEN_EXPIRED');
  });

  it.each([
    ['PEM in x5c', { x5c: [toPem(leaf), toPem(root)] }, null],
    ['no algorithm', { alg: 'none' }, 'EVIDENCE_MALFORMED'],
    ['an HMAC', { alg: 'HS256' }, 'EVIDENCE_MALFORMED'],
    ['a critical extension', { crit: ['b64'] }, 'EVIDENCE_MALFORMED'],
    ['no x5c', { x5c: undefined }, 'EVIDENCE_MALFORMED'],
    ['only the root', { x5c: [base64.encode(root.certificate)] }, 'CERT_CHAIN_INVALID'],
    ['two certificates in one entry', { x5c: [toPem(leaf, root), toPem(root)] }, 'CERT_MALFORMED'],
  ])('with a header that has %s', async (_, header, code) => {
    expect(await verdict(token({}, header))).toBe(code);
  });

  it('must be signed by a leaf that the root signed', async () => {
    expect(await verdict(signToken(CLAIMS, [{ ...leaf, key: root.key }, root]))).toBe(
      'EVIDENCE_SIG_FAILED',
    );
    const spec = {
      name: 'leaf',
      ...longLived(NOW),
      extensions: leafExtensions(),
      keyType: 'P-256',
    };
    const forged = issueCertificate(spec, { ...root, key: leaf.key });
    expect(await verdict(signToken(CLAIMS, [forged, root]))).toBe('CERT_CHAIN_INVALID');
    expect(await verdict(signToken(CLAIMS, [issueCertificate(spec, root), root]))).toBe(
      'EVIDENCE_SIG_FAILED',
    );
    expect(await verdict(concat(token(), utf8('.more')))).toBe('EVIDENCE_MALFORMED');
  });

  it('may not rest on a short RSA key', async () => {
    const { privateKey: key, publicKey } = generateKeyPairSync('rsa', { modulusLength: 1024 });
    const [head, body, signature] = fromUtf8(signToken({}, [{ ...leaf, key }])).split('.');
    const spki = publicKey.export({ format: 'der', type: 'spki' });
    expect(
      await rs256Verify(Buffer.from(signature, 'base64url'), utf8(`${head}.${body}`), spki),
    ).toBe(false);
  });

  it.each([
    [{}, null],
    [{ aud: 'https://sts.google.com' }, 'IDENTITY_NOT_BOUND'],
    [{ eat_nonce: undefined }, 'SIGNING_KEY_NOT_BOUND'],
    [{ eat_nonce: K + I }, 'SIGNING_KEY_NOT_BOUND'],
    [{ eat_nonce: [K, K] }, 'IDENTITY_NOT_BOUND'],
    [{ eat_nonce: [K, I, 'another key'] }, 'IDENTITY_NOT_BOUND'],
  ])('binds an identity with %j: %s', async (changes, code) => {
    const evidence = await verifyToken(token(changes), roots);
    expect(codeOf(() => evidence.checkBinding(BINDING))).toBe(code);
  });
});

describeWithData('real Confidential Space tokens', () => {
  it("are reported with the TCB's date beside their own", async () => {
    const bytes = dataBytes('confidential-space', 'pki-production-tdx-2025-09.jwt');
    const { tcbDate, checks } = await verifyEvidence(bytes);
    expect(tcbDate).toBe('2024-03-13T00:00:00.000Z');
    expect(JSON.stringify(checks)).toMatch(/UpToDate at 2025-09-05\S+, for a TCB dated 2024-03-13/);
  });

  it.each([
    ['2024-11', '2024-11-04T00:00Z'],
    ['2025-10', '2025-10-28T17:00Z'],
  ])('from %s is genuine for an hour, and only as it stands', async (month, time) => {
    const bytes = dataBytes('confidential-space', `pki-debug-sev-${month}.jwt`);
    const at = Date.parse(time);
    expect(await verifyEvidence(bytes, { at })).toMatchObject({
      code: 'DEBUG_EVIDENCE',
      simulated: false,
    });
    expect((await verifyEvidence(bytes, { at: at + 3_600_000 })).code).toBe('TOKEN_EXPIRED');
    const [head, body, signature] = fromUtf8(bytes).split('.');
    const claims = Buffer.from(body, 'base64url').toString().replace('AMD_SEV', 'INTEL_TDX');
    const altered = utf8([head, Buffer.from(claims).toString('base64url'), signature].join('.'));
    expect((await verifyEvidence(altered, { at })).code).toBe('EVIDENCE_SIG_FAILED');
  });
});
