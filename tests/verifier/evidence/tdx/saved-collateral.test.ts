import { expect, it } from 'vitest';
import { base64, fromHex, utf8 } from '../../../../protocol/bytes.js';
import { verifyEvidence } from '../../../../verifier/lone-evidence.js';
import { dataBytes, dataJson, describeWithData } from '../../../support/data.js';

const real = () => dataJson('tdx', 'v4-uptodate', 'collateral.json');
const verify = (json) =>
  verifyEvidence(dataBytes('tdx', 'v4-uptodate', 'quote.bin'), {
    collateral: typeof json === 'string' ? json : JSON.stringify(json, null, 2),
    at: Date.parse('2025-06-20'),
  });
const mapped = (json, change) => Object.fromEntries(Object.entries(json).map(change));
const changed = (json, names, change) =>
  mapped(json, ([name, value]) => [name, names.test(name) ? change(value) : value]);

/** With Intel's whole answers, each put through `save`. */
function whole(save = (text) => text) {
  const { tcb_info_signature: tcb, qe_identity_signature: qe, ...rest } = real();
  return {
    ...rest,
    tcb_info: save(`{"tcbInfo":${rest.tcb_info},"signature":"${tcb}"}`),
    qe_identity: save(`{"enclaveIdentity":${rest.qe_identity},"signature":"${qe}"}`),
  };
}

describeWithData('collateral as other tools save it', () => {
  it.each([
    ['whole answers', () => whole()],
    ['answers as objects', () => whole(JSON.parse)],
    ['indented answers', () => whole((text) => JSON.stringify(JSON.parse(text), null, 2))],
    ['documents as objects', () => changed(real(), /(info|identity)$/, JSON.parse)],
    ['C strings as numbers', () => changed(whole(), /./, (text) => [...utf8(`${text}\0`)])],
    ['base64', () => changed(real(), /(crl|signature)$/, (hex) => base64.encode(fromHex(hex)))],
    ['chains from headers', () => changed(real(), /chain$/, encodeURIComponent)],
    ['a wrapper', () => ({ quote_collateral: real() })],
    [
      'camel case',
      () => mapped(real(), ([name, it]) => [name.replace(/_(.)/g, (_, c) => c.toUpperCase()), it]),
    ],
  ])('verifies %s', async (_, form) => {
    expect(await verify(form())).toMatchObject({ ok: true, tcbStatus: 'UpToDate' });
  });

  const forge = (text) => text.replace('"tcbStatus":"UpToDate"', '"tcbStatus":"OutOfDate"');
  it.each([
    ['COLLATERAL_SIG_FAILED', () => whole(forge)],
    ['COLLATERAL_SIG_FAILED', () => whole((text) => JSON.parse(forge(text)))],
    ['COLLATERAL_MALFORMED', () => whole((text) => text.replace(/}$/, ',"tcbInfo":{}}'))],
    ['COLLATERAL_MALFORMED', () => ({ ...whole(), tcb_info_signature: '00'.repeat(64) })],
    ['COLLATERAL_MALFORMED', () => ({ ...real(), pck_crl: undefined })],
  ])('rejects with %s: %#', async (code, form) => {
    expect((await verify(form())).code).toBe(code);
  });

  const sorted = (text) => Object.fromEntries(Object.entries(JSON.parse(text)).sort());
  it.each([
    ["one answer of Intel's", () => whole().tcb_info],
    ['early dcap-qvl', () => changed(real(), /crl/, () => undefined)],
    ['without "pck_crl_issuer_chain"', () => ({ ...whole(), pck_crl_issuer_chain: undefined })],
    ['members sorted', () => changed(real(), /info$/, sorted)],
    ['is PEM', () => real().tcb_info_issuer_chain],
    ['not JSON', () => real().pck_crl],
    ['neither', () => ({ quote: '04' })],
  ])('gives no verdict, and names the form: %s', async (name, form) => {
    await expect(verify(form())).rejects.toMatchObject({
      code: 'FILE_UNREADABLE',
      message: expect.stringContaining(name),
    });
  });
});
