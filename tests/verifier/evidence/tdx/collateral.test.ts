import { BasicConstraints } from '@peculiar/asn1-x509';
import { describe, expect, it } from 'vitest';
import { EMPTY, utf8 } from '../../../../protocol/bytes.js';
import { formatTime } from '../../../../protocol/time.js';
import {
  extension,
  issueCertificate,
  issueCrl,
  leafExtensions,
  toPem,
} from '../../../../simulator/certificates.js';
import { createRoot, longLived } from '../../../../simulator/root.js';
import { issueCollateral } from '../../../../simulator/tdx/collateral.js';
import { issuePki } from '../../../../simulator/tdx/pki.js';
import { signP256 } from '../../../../simulator/tdx/quote.js';
import { DAY, fingerprint, healthy, NOW, pki, tdxCode, verifyTdx } from '../../../support/tdx.js';

const crl = (issuer, changes) =>
  issueCrl({ thisUpdate: NOW - 2 * DAY, nextUpdate: NOW + DAY, ...changes }, issuer);
const sibling = issuePki(pki.root, NOW);
const foreign = issuePki(createRoot(NOW, 'tdx'), NOW);
const leaf = (name, issuer, changes) =>
  issueCertificate({ name, ...longLived(NOW), extensions: leafExtensions(), ...changes }, issuer);

describe('revocation', () => {
  it.each([
    ['the PCK', { pck_crl: crl(pki.ca, { revoked: [sibling.pck, pki.pck] }) }],
    ['the PCK CA', { root_ca_crl: crl(pki.root, { revoked: [pki.ca] }) }],
    ['the signer of collateral', { root_ca_crl: crl(pki.root, { revoked: [pki.signer] }) }],
  ])('of %s is a rejection', async (_, collateral) => {
    expect(await tdxCode({ collateral })).toBe('CERT_REVOKED');
  });

  it('of other certificates is not', async () => {
    const collateral = {
      pck_crl: crl(pki.ca, { revoked: [sibling.pck] }),
      root_ca_crl: crl(pki.root, { revoked: [sibling.ca] }),
    };
    expect(await tdxCode({ collateral })).toBeNull();
  });
});

describe.each([
  ['root_ca_crl', pki.root, foreign.root, healthy.pck_crl],
  ['pck_crl', pki.ca, sibling.ca, healthy.root_ca_crl],
])('%s', (field, issuer, namesake, otherCrl) => {
  const deltaIndicator = extension('2.5.29.27', new BasicConstraints());
  it.each([
    ['is empty', EMPTY, 'COLLATERAL_MALFORMED'],
    [
      'is PEM of nothing',
      utf8('-----BEGIN X509 CRL-----\n-----END X509 CRL-----'),
      'COLLATERAL_MALFORMED',
    ],
    ['is a delta', crl(issuer, { extensions: [deltaIndicator] }), 'COLLATERAL_MALFORMED'],
    ['has expired', crl(issuer, { nextUpdate: NOW - 1000 }), 'COLLATERAL_EXPIRED'],
    ['is from tomorrow', crl(issuer, { thisUpdate: NOW + DAY }), 'COLLATERAL_NOT_YET_VALID'],
    ['has another key', crl(namesake), 'COLLATERAL_SIG_FAILED'],
    ["is the other CA's", otherCrl, 'COLLATERAL_MISMATCH'],
  ])('is rejected if it %s', async (_, bytes, code) => {
    expect(await tdxCode({ collateral: { [field]: bytes } })).toBe(code);
  });
});

describe.each([
  ['tcb_info', 'tcbInfo', 'SGX'],
  ['qe_identity', 'qeIdentity', 'QE'],
])('%s', (field, document, sgxId) => {
  const signedBy = (...chain) => ({
    [`${field}_issuer_chain`]: toPem(...chain),
    [`${field}_signature`]: signP256(utf8(healthy[field]), chain[0].key),
  });

  it.each([
    [{ id: sgxId }, 'COLLATERAL_MALFORMED'],
    [{ version: 1 }, 'COLLATERAL_MALFORMED'],
    [{ nextUpdate: 'never' }, 'COLLATERAL_MALFORMED'],
    [{ nextUpdate: formatTime(NOW - 1000) }, 'COLLATERAL_EXPIRED'],
    [{ issueDate: formatTime(NOW + DAY) }, 'COLLATERAL_NOT_YET_VALID'],
    [{ tcbLevels: [] }, 'TCB_LEVEL_UNKNOWN'],
    [{ addedLater: true }, null],
  ])('with %j gives %s', async (changes, code) => {
    expect(await tdxCode({ [document]: changes })).toBe(code);
  });

  it('is checked as the bytes that were signed, however they are spaced', async () => {
    const spaced = JSON.stringify(JSON.parse(healthy[field]), null, 1);
    expect(await tdxCode({ collateral: { [field]: spaced } })).toBe('COLLATERAL_SIG_FAILED');
    const signature = signP256(utf8(spaced), pki.signer.key);
    expect(
      await tdxCode({ collateral: { [field]: spaced, [`${field}_signature`]: signature } }),
    ).toBeNull();
  });

  it.each([
    ['a second signer of the root', [sibling.signer, pki.root], null],
    ["the platform's own PCK", [pki.pck, pki.ca, pki.root], 'CERT_CHAIN_INVALID'],
    [
      'a namesake under the CA',
      [leaf(pki.signer.name, pki.ca), pki.ca, pki.root],
      'CERT_CHAIN_INVALID',
    ],
    ['another leaf of the root', [leaf('web server', pki.root), pki.root], 'CERT_CHAIN_INVALID'],
    [
      'an expired signer',
      [leaf(pki.signer.name, pki.root, { notAfter: NOW - DAY }), pki.root],
      'CERT_EXPIRED',
    ],
    ['a signer under a second trusted root', [foreign.signer, foreign.root], 'UNTRUSTED_ROOT'],
  ])('signed by %s', async (_, chain, code) => {
    const policy = { roots: [pki.root, foreign.root].map(fingerprint) };
    expect(await tdxCode({ collateral: signedBy(...chain), policy })).toBe(code);
  });

  it('may be held to a TCB evaluation', async () => {
    const both = {
      tcbInfo: { tcbEvaluationDataNumber: 18 },
      qeIdentity: { tcbEvaluationDataNumber: 18 },
    };
    const policy = { minTcbEvaluation: 18 };
    expect(await tdxCode({ ...both, policy })).toBeNull();
    expect(await tdxCode({ ...both, [document]: { tcbEvaluationDataNumber: 17 }, policy })).toBe(
      'TCB_NOT_ACCEPTED',
    );
  });
});

describe('collateral', () => {
  it.each([
    ['FMSPC', { tcbInfo: { fmspc: '00'.repeat(6) } }],
    ['PCE', { tcbInfo: { pceId: '0100' } }],
    ['CRL issuer', { collateral: { pck_crl_issuer_chain: toPem(sibling.ca, pki.root) } }],
    ['CRL root', { collateral: { pck_crl_issuer_chain: toPem(pki.ca, foreign.root) } }],
  ])('for another %s is rejected', async (_, options) => {
    expect(await tdxCode(options)).toBe('COLLATERAL_MISMATCH');
  });

  it('is valid up to its next update', async () => {
    expect(await tdxCode({ at: NOW + 30 * DAY })).toBeNull();
    expect(await tdxCode({ at: NOW + 30 * DAY + 1 })).toBe('COLLATERAL_EXPIRED');
  });

  it('gives the report the date of its rating', async () => {
    const { checks } = await verifyTdx({ at: NOW + DAY });
    expect(checks.find(({ id }) => id === 'platform').detail).toContain('UpToDate at 2026-01-01');
  });

  it('does not outlive the certificates', async () => {
    const at = longLived(NOW).notAfter + DAY;
    expect(await tdxCode({ collateral: issueCollateral(pki, at), at })).toBe('CERT_EXPIRED');
  });
});
