import { expect, it } from 'vitest';
import { base64, fromHex, toHex, utf8 } from '../../../../protocol/bytes.js';
import { parseQuote } from '../../../../protocol/tdx/quote.js';
import { verifyEvidence } from '../../../../verifier/lone-evidence.js';
import { dataBytes, dataJson, describeWithData } from '../../../support/data.js';

const DAYS = {
  'v4-uptodate': '2025-06-20',
  'v5-uptodate': '2026-02-19',
  'v4-outofdate': '2025-10-20',
  'v4-debug': '2026-03-17',
  'v5-no-tcb-level': '2026-02-19',
  'v4-no-tcb-level-2023': '2023-06-19',
};
const GOOD = 'v4-uptodate';

const quoteOf = (name) => dataBytes('tdx', name, 'quote.bin');
const collateralOf = (name) => dataJson('tdx', name, 'collateral.json');

function verify(name, { quote = quoteOf(name), changes, ...options } = {}) {
  const collateral = JSON.stringify({ ...collateralOf(name), ...changes });
  return verifyEvidence(quote, { collateral, at: Date.parse(DAYS[name]), ...options });
}
const codeWith = async (changes) => (await verify(GOOD, { changes })).code;

describeWithData('real TDX quotes', () => {
  it.each([
    ['v4-uptodate', '91eb2b44', 'UpToDate', null],
    ['v5-uptodate', '7348651a', 'UpToDate', null],
    ['v4-outofdate', '935be774', 'OutOfDate', 'TCB_NOT_ACCEPTED'],
    ['v4-debug', '705ee938', 'OutOfDate', 'DEBUG_EVIDENCE'],
    ['v5-no-tcb-level', '273828c4', null, 'TCB_LEVEL_UNKNOWN'],
    ['v4-no-tcb-level-2023', '6363b804', null, 'TCB_LEVEL_UNKNOWN'],
  ])('gives %s its stated result', async (name, mrtd, tcbStatus, code) => {
    expect(await verify(name)).toMatchObject({
      ok: code === null,
      code,
      tcbStatus,
      simulated: false,
      measurements: { mrtd: expect.stringMatching(`^${mrtd}[0-9a-f]{88}$`) },
    });
  });

  it('needs a separate allowance for debug mode and for an old TCB', async () => {
    const allowTcb = ['OutOfDate'];
    expect((await verify('v4-debug', { allowDebug: true })).code).toBe('TCB_NOT_ACCEPTED');
    expect((await verify('v4-debug', { allowTcb })).code).toBe('DEBUG_EVIDENCE');
    expect((await verify('v4-debug', { allowDebug: true, allowTcb })).ok).toBe(true);
    expect((await verify('v5-no-tcb-level', { allowDebug: true, allowTcb })).ok).toBe(false);
  });

  it('checks at the present by default, when this collateral has long expired', async () => {
    expect((await verify(GOOD, { at: undefined })).code).toBe('COLLATERAL_EXPIRED');
  });

  it('rejects collateral from the future', async () => {
    const { code } = await verify(GOOD, { at: Date.parse('2025-06-01') });
    expect(code).toBe('COLLATERAL_NOT_YET_VALID');
  });

  it("rejects another platform family's collateral", async () => {
    const { code } = await verify('v5-uptodate', { quote: quoteOf(GOOD) });
    expect(code).toBe('COLLATERAL_MISMATCH');
  });

  it.each(['tcb_info', 'qe_identity'])('checks the signed bytes of %s', async (field) => {
    const text = collateralOf(GOOD)[field];
    for (const changed of [text.replace('2025-07', '2035-07'), text.replace(':', ': ')]) {
      expect(await codeWith({ [field]: changed })).toBe('COLLATERAL_SIG_FAILED');
    }
  });

  it.each(['tcb_info_signature', 'qe_identity_signature', 'root_ca_crl', 'pck_crl'])(
    'rejects a changed last byte of %s',
    async (field) => {
      const bytes = fromHex(collateralOf(GOOD)[field]);
      bytes[bytes.length - 1] ^= 1;
      expect(await codeWith({ [field]: toHex(bytes) })).toBe('COLLATERAL_SIG_FAILED');
    },
  );

  it('rejects collateral with any field missing, empty or changed in the middle', async () => {
    for (const [field, text] of Object.entries(collateralOf(GOOD))) {
      const at = text.length >> 2;
      const changed = `${text.slice(0, at)}${text[at] === '1' ? '2' : '1'}${text.slice(at + 1)}`;
      for (const value of [undefined, '', changed]) {
        expect(await codeWith({ [field]: value }), field).not.toBeNull();
      }
    }
  });

  it('reads CRLs as DER or PEM, in hex, as text or as numbers', async () => {
    const pem = (der) =>
      `-----BEGIN X509 CRL-----\r\n${base64.encode(der)}\r\n-----END X509 CRL-----`;
    const { root_ca_crl, pck_crl } = collateralOf(GOOD);
    for (const encode of [pem, (der) => toHex(utf8(pem(der))), (der) => [...der]]) {
      const changes = {
        root_ca_crl: encode(fromHex(root_ca_crl)),
        pck_crl: encode(fromHex(pck_crl)),
      };
      expect(await codeWith(changes)).toBeNull();
    }
  });

  it.each([GOOD, 'v5-uptodate'])(
    'rejects %s with a byte changed or its end cut off',
    async (name) => {
      const original = quoteOf(name);
      const { pckChain } = parseQuote(original);
      // A prime stride, so that every field of 48 bytes or more is hit.
      const stride = process.env.AIRLOCK_TEST_CRYPTO === 'portable' ? 397 : 47;
      for (let at = 0; at < pckChain.byteOffset + pckChain.length; at += stride) {
        const quote = original.with(at, original[at] ^ 0x10);
        expect((await verify(name, { quote })).ok, `byte ${at}`).toBe(false);
        const cut = await verify(name, { quote: original.subarray(0, at) });
        expect(cut.code).toBe('EVIDENCE_MALFORMED');
      }
    },
  );
});
