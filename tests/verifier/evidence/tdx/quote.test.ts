import { QuoteVerifier } from '@phala/dcap-qvl';
import { describe, expect, it } from 'vitest';
import { concat, fromHex, fromUtf8, toHex } from '../../../../protocol/bytes.js';
import { serializeCollateral } from '../../../../protocol/tdx/collateral.js';
import { parseQuote } from '../../../../protocol/tdx/quote.js';
import { issuePki } from '../../../../simulator/tdx/pki.js';
import { verifyQuote } from '../../../../verifier/evidence/tdx/quote.js';
import { verifyEvidence } from '../../../../verifier/lone-evidence.js';
import { filled } from '../../../support/receipts.js';
import {
  fingerprint,
  healthy,
  MRTD,
  NOW,
  pki,
  quoteOf,
  tdxCode,
  verifyTdx,
} from '../../../support/tdx.js';

const quote = quoteOf();
const offsetOf = (pick) => pick(parseQuote(quote)).byteOffset;
const flipped = (at) => quote.with(at, quote[at] ^ 1);
const attributes = (low, high = 0x10) => ({ tdAttributes: Uint8Array.of(low, 0, 0, high) });

describe('a TDX quote', () => {
  it.each([undefined, 2, 3, 4])('is read with body type %s, and with padding', async (bodyType) => {
    const padded = concat(quoteOf({ bodyType, report: { rtmr3: filled(48, 7) } }), filled(99, 0));
    expect(await verifyTdx({ quote: padded })).toMatchObject({
      ok: true,
      simulated: true,
      tcbStatus: 'UpToDate',
      measurements: { mrtd: toHex(MRTD), rtmr3: '07'.repeat(48) },
    });
  });

  it.each([undefined, 3])('of the simulator with body type %s passes dcap-qvl too', (bodyType) => {
    const collateral = JSON.parse(fromUtf8(serializeCollateral(healthy)));
    const judge = new QuoteVerifier(Buffer.from(pki.root.certificate));
    const { status } = judge.verify(Buffer.from(quoteOf({ bodyType })), collateral, NOW / 1000);
    expect(status).toBe('UpToDate');
  });

  it("is rejected under any root but Intel's without a trust file", async () => {
    const report = await verifyEvidence(quote, {
      collateral: serializeCollateral(healthy),
      at: NOW,
    });
    expect(report).toMatchObject({ code: 'UNTRUSTED_ROOT', tcbStatus: null });
  });

  it('gets no verdict if it is an SGX quote', async () => {
    await expect(tdxCode({ quote: quote.with(4, 0) })).rejects.toMatchObject({
      code: 'UNSUPPORTED_PLATFORM',
    });
  });

  const chainAt = offsetOf(({ pckChain }) => pckChain);
  it.each([
    ['version', quote.with(0, 3)],
    ['key type', flipped(2)],
    ['TEE type', flipped(4)],
    ['vendor', flipped(12)],
    ['body type', quoteOf({ bodyType: 3 }).with(48, 2)],
    ['type of QE certification', flipped(offsetOf(({ qe }) => qe.signedBytes) - 6)],
    ['type of PCK certification', flipped(chainAt - 6)],
    ['size of PCK certification', flipped(chainAt - 4)],
    ['length', concat(quote, new Uint8Array(65_536))],
  ])('is malformed with a wrong %s', async (_, changed) => {
    expect(await tdxCode({ quote: changed })).toBe('EVIDENCE_MALFORMED');
  });

  it.each([
    ['header', () => quote.subarray(30)],
    ['MRTD', ({ report }) => report.mrtd],
    ['signature', ({ signature }) => signature],
    ['attestation key', ({ attestationKey }) => attestationKey],
    ['QE report', ({ qe }) => qe.report.isvsvn],
    ['QE signature', ({ qe }) => qe.signature],
    ['authentication data', ({ qe }) => qe.authData],
  ])('is forged with a changed %s', async (_, pick) => {
    expect(await tdxCode({ quote: flipped(offsetOf(pick)) })).toBe('EVIDENCE_SIG_FAILED');
  });

  it("is forged if one's own key signs it next to a genuine QE report", async () => {
    const qeAt = offsetOf(({ qe }) => qe.signedBytes);
    const spliced = concat(quoteOf().subarray(0, qeAt), quote.subarray(qeAt));
    expect(await tdxCode({ quote: spliced })).toBe('EVIDENCE_SIG_FAILED');
  });

  it("needs a PCK certificate from its chain's CA, with the SGX extension", async () => {
    const { pck } = issuePki(pki.root, NOW);
    expect(await tdxCode({ quote: quoteOf({}, { ...pki, pck }) })).toBe('CERT_CHAIN_INVALID');
    expect(await tdxCode({ quote: quoteOf({}, { ...pki, pck: pki.signer }) })).toBe(
      'CERT_MALFORMED',
    );
  });
});

describe('the identities in collateral', () => {
  it.each([
    [{ mrsigner: filled(32, 9) }],
    [{ isvprodid: Uint8Array.of(1, 0) }],
    [{ miscselect: Uint8Array.of(1) }],
    [{ attributes: Uint8Array.of(0x13) }],
  ])('refuse a quoting enclave with %o', async (qeReport) => {
    expect(await tdxCode({ qeReport })).toBe('QE_IDENTITY_MISMATCH');
  });

  it('pass over the bits that their masks leave out', async () => {
    const qeReport = { attributes: fromHex('1500000000000000e7'), miscselect: Uint8Array.of(1) };
    expect(await tdxCode({ qeReport, qeIdentity: { miscselectMask: 'FEFFFFFF' } })).toBeNull();
  });

  it.each([
    ['another signer', { mrsignerseam: filled(48, 9) }],
    [
      'another signer and no version',
      { mrsignerseam: filled(48, 9), teeTcbSvn: Uint8Array.of(6, 0, 3) },
    ],
    ['attributes', { seamAttributes: Uint8Array.of(1) }],
    ['an unlisted version', { teeTcbSvn: Uint8Array.of(6, 2, 3) }],
  ])('refuse a TDX module with %s', async (_, report) => {
    expect(await tdxCode({ report })).toBe('TDX_MODULE_MISMATCH');
  });

  it('describe a module by its own entry, named in hex', async () => {
    const [module] = JSON.parse(healthy.tcb_info).tdxModuleIdentities;
    const report = { teeTcbSvn: Uint8Array.of(6, 26, 3) };
    const withEntry = (changes) => ({
      tdxModuleIdentities: [{ ...module, id: 'TDX_1A', ...changes }],
    });
    expect(await tdxCode({ report, tcbInfo: withEntry() })).toBeNull();
    for (const changes of [{ mrsigner: '09'.repeat(48) }, { attributes: '01'.repeat(8) }]) {
      expect(await tdxCode({ report, tcbInfo: withEntry(changes) })).toBe('TDX_MODULE_MISMATCH');
    }
  });
});

describe("a TD's own settings", () => {
  it.each([0x01, 0x10])('count as debug mode with the attribute %i', async (bit) => {
    expect(await tdxCode({ report: attributes(bit) })).toBe('DEBUG_EVIDENCE');
    expect(await tdxCode({ report: attributes(bit), policy: { allowDebug: true } })).toBeNull();
  });

  it('may not allow migration by a TD that the quote does not name', async () => {
    expect(await tdxCode({ report: attributes(0, 0x30) })).toBe('PLATFORM_NOT_ACCEPTED');
  });

  it('may bind a service TD only if the trust file pins it', async () => {
    const spec = { bodyType: 3, report: { ...attributes(0, 0x30), mrservicetd: filled(48, 9) } };
    expect(await tdxCode(spec)).toBe('MEASUREMENT_NOT_TRUSTED');
    const measurements = [{ mrtd: toHex(MRTD), mrservicetd: '09'.repeat(48) }];
    const { ok, warnings } = await verifyTdx({ ...spec, policy: { measurements } });
    expect([ok, warnings.join()]).toEqual([true, expect.stringContaining('service TD')]);
  });

  it("give RTMR2 and RTMR3 for a receipt's pcr3 and pcr4", async () => {
    const signed = quoteOf({ report: { rtmr2: filled(48, 2), rtmr3: filled(48, 3) } });
    const roots = [fingerprint(pki.root)];
    const { register } = await verifyQuote(signed, serializeCollateral(healthy), roots, NOW);
    expect(['pcr0', 'pcr3', 'pcr4', 'pcr8'].map(register)).toEqual([
      toHex(MRTD),
      '02'.repeat(48),
      '03'.repeat(48),
      undefined,
    ]);
  });

  it('draw a warning without SEPT_VE_DISABLE', async () => {
    expect((await verifyTdx({ report: attributes(0, 0) })).warnings.join()).toContain('SEPT_VE');
  });

  it('must match what the trust file pins, and a file that pins nothing matches nothing', async () => {
    for (const measurements of [[], [{}], [{ mrtd: toHex(MRTD), rtmr3: toHex(MRTD) }]]) {
      expect(await tdxCode({ policy: { measurements } })).toBe('MEASUREMENT_NOT_TRUSTED');
    }
  });

  it('draw a warning when only the firmware is pinned', async () => {
    expect((await verifyTdx()).warnings.join()).toContain('pins only mrtd');
    const measurements = [{ mrtd: toHex(MRTD), rtmr1: '00'.repeat(48), rtmr2: '00'.repeat(48) }];
    expect((await verifyTdx({ policy: { measurements } })).warnings.join()).not.toContain(
      'pins only',
    );
  });
});
