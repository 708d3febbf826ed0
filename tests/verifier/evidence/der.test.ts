import { X509Certificate } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { fromHex, toHex, utf8 } from '../../../protocol/bytes.js';
import { parseNitroDocument } from '../../../protocol/nitro/document.js';
import { parseQuote } from '../../../protocol/tdx/quote.js';
import { isSignedBy, parseCertificate } from '../../../verifier/evidence/certificate.js';
import {
  children,
  readBits,
  readBoolean,
  readDer,
  readOid,
  readTime,
  readUint,
} from '../../../verifier/evidence/der.js';
import { readPck } from '../../../verifier/evidence/tdx/pck.js';
import { dataBytes, describeWithData } from '../../support/data.js';
import { codeOf } from '../../support/errors.js';
import { pki } from '../../support/tdx.js';

const text = (tag, value) => tag + toHex(Uint8Array.of(value.length, ...utf8(value)));

describe('the DER reader', () => {
  it.each([
    [readOid, '060a2a864886f84d010d0102', '1.2.840.113741.1.13.1.2'],
    [readOid, '0603883703', '2.999.3'],
    [readUint, '020200ff', 255],
    [readBoolean, '010100', false],
    [readTime, text('17', '491231235959Z'), Date.UTC(2049, 11, 31, 23, 59, 59)],
    [readTime, text('17', '500101000000Z'), Date.UTC(1950, 0, 1)],
    [readTime, text('18', '20500101000000Z'), Date.UTC(2050, 0, 1)],
  ])('reads case %#', (read, hex, value) => expect(read(readDer(fromHex(hex)))).toBe(value));

  it.each([
    ['nothing', children, ''],
    ['a trailing byte', children, '300000'],
    ['an indefinite length', children, '30800000'],
    ['a long form of a short length', children, '308100'],
    ['a padded length', readBits, `03820080${'00'.repeat(128)}`],
    ['a huge length', children, '3088ffffffffffffffff'],
    ['a child that overruns its parent', children, '30020405'],
    ['a long tag', children, '30031f0100'],
    ['another tag', children, '3100'],
    ['a negative number', readUint, '0201ff'],
    ['an empty number', readUint, '0200'],
    ['an empty boolean', readBoolean, '0100'],
    ['unused bits', readBits, '030201fe'],
    ['an unfinished identifier', readOid, '06022a86'],
    ['30 February', readTime, text('17', '260230000000Z')],
    ['a local time', readTime, text('18', '20260101000000')],
  ])('refuses %s', (_, read, hex) => expect(() => read(readDer(fromHex(hex)))).toThrow());

  it('lets no changed byte of a certificate pass as signed', async () => {
    const { certificate } = pki.pck;
    const issuer = parseCertificate(pki.ca.certificate);
    const change = [fc.nat(certificate.length - 1), fc.integer({ min: 1, max: 255 })];
    await fc.assert(
      fc.asyncProperty(...change, async (at, mask) => {
        const der = certificate.with(at, certificate[at] ^ mask);
        const code = codeOf(() => parseCertificate(der));
        if (code === null)
          expect(await isSignedBy(parseCertificate(der).signed, issuer)).toBe(false);
        else expect(code).toBe('CERT_MALFORMED');
      }),
    );
  });
});

describeWithData('real certificates', () => {
  it('are read as OpenSSL reads them', () => {
    const { payload } = parseNitroDocument(dataBytes('nitro', 'pubkey130-2025-05.cose'));
    const { root, ca, leaf } = readPck(parseQuote(dataBytes('tdx', 'v5-uptodate', 'quote.bin')));
    for (const der of [...payload.cabundle, payload.certificate, root.der, ca.der, leaf.der]) {
      const theirs = new X509Certificate(der);
      expect(parseCertificate(der)).toMatchObject({
        name: /^CN=(.*)$/m.exec(theirs.subject)[1],
        serial: theirs.serialNumber.toLowerCase().replace(/^0+/, ''),
        notBefore: Date.parse(theirs.validFrom),
        notAfter: Date.parse(theirs.validTo),
        isCa: theirs.ca,
      });
    }
  });
});
