import { gzipSync } from 'node:zlib';
import { expect, it } from 'vitest';
import { findEvidence } from '../../../cli/io/saved-evidence.js';
import { encodeCbor } from '../../../protocol/cbor.js';
import { airlockJson } from '../../support/cli.js';
import { dataBytes, dataPath, describeWithData } from '../../support/data.js';
import { useScratch } from '../../support/scratch.js';

const scratch = useScratch();
const file = (form) =>
  Buffer.from(typeof form === 'string' || form instanceof Uint8Array ? form : JSON.stringify(form));
const found = (form) => Buffer.from(findEvidence(file(form)).bytes);

describeWithData('evidence as other tools save it', () => {
  const real = (...path) => Buffer.from(dataBytes(...path));
  const quote = () => real('tdx', 'v4-uptodate', 'quote.bin');
  const document = () => real('nitro', 'pubkey32-2025-04-a.cose');
  const token = () => file(String(real('confidential-space', 'pki-debug-sev-2025-10.jwt')).trim());

  it.each([
    [quote, (it) => ({ quote: it.toString('hex'), event_log: '[]', attestation: '00ff' })],
    [quote, (it) => ({ intel_quote: `0x${it.toString('hex')}`, all: [{ quote: [...it] }] })],
    [quote, (it) => ({ tdx: { rawQuote: it.toString('base64') } })],
    [quote, (it) => file({ quote: it }).toString('base64')],
    [quote, (it) => [...it]],
    [document, (it) => it],
    [document, (it) => ({ attestation: it.toString('hex'), token: 'abc' })],
    [document, (it) => ({ attestationDocument: it.toString('base64') })],
    [document, (it) => encodeCbor(new Map([['Attestation', new Map([['document', it]])]]))],
    [token, (it) => ({ token: String(it) })],
    [token, (it) => `"${it}"\n`],
    [token, (it) => `Authorization: Bearer ${it}`],
    [token, (it) => it.toString('base64')],
  ])('reads form %#', (evidence, save) => {
    expect(found(save(evidence())).equals(evidence())).toBe(true);
  });

  it('does not choose between two, even if one is damaged', () => {
    const both = { quote: 'ffff', document: document().toString('hex') };
    expect(() => found(both)).toThrow('both "quote" and "document"');
  });

  it('leaves damaged text to the verifier', () => {
    const damaged = `${quote().toString('hex')}!`;
    expect(String(found(damaged))).toBe(damaged);
  });

  it('exits 0 for a good quote in JSON, 1 for a changed one, and 2 for none', async () => {
    const collateral = dataPath('tdx', 'v4-uptodate', 'collateral.json');
    const flags = ['--collateral', collateral, '--at', '2025-06-20T00:00:00Z'];
    const verify = (json) =>
      airlockJson(['evidence', 'verify', scratch.file('q.json', file(json)), ...flags]);
    const changed = quote();
    changed[200] ^= 1;
    const forms = [quote(), changed].map((it) => ({ quote: it.toString('hex'), event_log: '[]' }));
    expect(await Promise.all([...forms, { event_log: '[]' }].map(verify))).toMatchObject([
      { status: 0, warnings: expect.arrayContaining([expect.stringContaining('Only "quote"')]) },
      { status: 1, code: 'EVIDENCE_SIG_FAILED' },
      { status: 2, code: 'FILE_UNREADABLE' },
    ]);
    const path = scratch.file('q.json', file(forms[0]));
    expect(await airlockJson(['inspect', path])).toMatchObject({ status: 0, verified: false });
  });
});

const padded = (hex, length) => Buffer.from(hex.padEnd(2 * length, '0'), 'hex');

it.each([
  ['textproto', 'header: {\n  version: 4\n}'],
  ['protobuf', padded('0a3908041002188101', 99)],
  ['decoded fields', { tdQuoteBody: { mrTd: 'AA==' } }],
  ['decoded fields', { attestation_document: { pcrs: { 0: '00' } } }],
  ['a bundle', { format: 'airlock-bundle', evidence: 'hESh' }],
  ['line 2, column 1', '{"quote": "04",\n}'],
  ['a certificate', '-----BEGIN CERTIFICATE-----\nMIIB\n-----END CERTIFICATE-----'],
  ['a hex dump', '00000000: 0400 0200  ....'],
  ['Python', "{'quote': '0400'}"],
  ['gzip', gzipSync('x')],
  ['a TD report', padded('81', 1024)],
  ['SEV-SNP', padded('02', 1184)],
  ['without its signature', file('\xa9imodule_id').subarray(1)],
  ['OIDC', `${file({ alg: 'RS256', kid: 'k' }).toString('base64url')}.e30.AA`],
  ['text, but not', '<html>Not found</html>'],
])('names a form that it cannot read: %s', (name, form) => {
  expect(() => found(form)).toThrow(
    expect.objectContaining({ code: 'FILE_UNREADABLE', message: expect.stringContaining(name) }),
  );
});
