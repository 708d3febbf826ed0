import * as asn1 from '@peculiar/asn1-x509';
import { describe, expect, it } from 'vitest';
import { fromHex, toHex } from '../../../protocol/bytes.js';
import { authorityExtensions, extension, leafExtensions } from '../../../simulator/certificates.js';
import { authority, HOUR, leafOf, NOW, nitroDocument, verifyUnder } from '../../support/nitro.js';

const root = authority('root');
const middle = authority('middle', root);
const leaf = leafOf(middle);
const [IS_CA, SIGNS_CERTIFICATES] = authorityExtensions();
const [NOT_CA, SIGNS_DATA] = leafExtensions();
const unknown = extension('1.2.3.4', new asn1.BasicConstraints());

const verdict = async (chain, options) =>
  (await verifyUnder(chain[0], nitroDocument(chain), options)).code;

/** A chain of three with one certificate changed. */
function chainWith(place, changes) {
  const top = place === 'root' ? authority('root', undefined, changes) : root;
  const issuer = authority('middle', top, place === 'middle' ? changes : {});
  return [top, issuer, leafOf(issuer, place === 'leaf' ? changes : {})];
}

describe('a certificate chain', () => {
  it('is accepted when every rule holds', async () => {
    expect(await verdict([root, middle, leaf])).toBeNull();
    expect(await verdict([root, leafOf(root)])).toBeNull();
  });

  it('must start at a pinned root, whatever its name', async () => {
    const report = await verifyUnder(authority('root'), nitroDocument([root, middle, leaf]));
    expect(report.code).toBe('UNTRUSTED_ROOT');
  });

  it('is not saved by a pinned root elsewhere in it', async () => {
    const own = authority('own');
    const report = await verifyUnder(root, nitroDocument([own, root, leafOf(own)]));
    expect(report.code).toBe('UNTRUSTED_ROOT');
  });

  it.each([
    ['a missing link', [root, leaf]],
    ['another key under the same name', [root, authority('middle', root), leaf]],
    ['the same key under another name', [root, middle, leafOf({ ...middle, name: 'other' })]],
    ['a leaf that issues', [root, middle, leaf, leafOf(leaf)]],
    ['an issuer that is no CA', chainWith('middle', { extensions: [NOT_CA, SIGNS_CERTIFICATES] })],
    ['an issuer with no constraints', chainWith('middle', { extensions: [SIGNS_CERTIFICATES] })],
    ['an issuer without keyCertSign', chainWith('middle', { extensions: [IS_CA, SIGNS_DATA] })],
    ['an issuer with no key usage', chainWith('middle', { extensions: [IS_CA] })],
    ['a path that is too long', chainWith('root', { extensions: authorityExtensions(0) })],
    ['a leaf that is a CA', chainWith('leaf', { extensions: [IS_CA, SIGNS_DATA] })],
    ['a leaf for another use', chainWith('leaf', { extensions: [NOT_CA, SIGNS_CERTIFICATES] })],
    ['a Nitro leaf with no key usage', chainWith('leaf', { extensions: [NOT_CA] })],
  ])('is invalid with %s', async (_, chain) => {
    expect(await verdict(chain)).toBe('CERT_CHAIN_INVALID');
  });

  it('may be exactly as long as its path length allows', async () => {
    expect(await verdict(chainWith('root', { extensions: authorityExtensions(1) }))).toBeNull();
    expect(await verdict(chainWith('middle', { extensions: authorityExtensions(0) }))).toBeNull();
  });

  it('has at most eight certificates', async () => {
    const chain = [root];
    while (chain.length < 7) chain.push(authority(`ca ${chain.length}`, chain.at(-1)));
    expect(await verdict([...chain, leafOf(chain.at(-1))])).toBeNull();
    const extra = authority('extra', chain.at(-1));
    expect(await verdict([...chain, extra, leafOf(extra)])).toBe('CERT_CHAIN_INVALID');
  });

  it.each(['root', 'middle', 'leaf'])('checks the dates of the %s', async (place) => {
    expect(await verdict(chainWith(place, { notAfter: NOW - 1000 }))).toBe('CERT_EXPIRED');
    expect(await verdict(chainWith(place, { notBefore: NOW + HOUR / 2 }))).toBe(
      'CERT_NOT_YET_VALID',
    );
  });

  it('counts the whole of the last second', async () => {
    expect(await verdict([root, middle, leaf], { at: NOW + HOUR + 999 })).toBeNull();
    expect(await verdict([root, middle, leaf], { at: NOW + HOUR + 1000 })).toBe('CERT_EXPIRED');
  });

  it('reads dates on both sides of 2050', async () => {
    const span = { notBefore: Date.UTC(1999, 0, 1), notAfter: Date.UTC(2051, 0, 1) };
    expect(await verdict(chainWith('leaf', span))).toBeNull();
  });

  it('gives no verdict at a time that is not a number', async () => {
    await expect(verdict([root, middle, leaf], { at: Number.NaN })).rejects.toMatchObject({
      code: 'USAGE',
    });
  });

  it('passes over an unknown extension only if it is not critical', async () => {
    const harmless = new asn1.Extension({ ...unknown, critical: false });
    const withExtra = (extra) => chainWith('leaf', { extensions: [NOT_CA, SIGNS_DATA, extra] });
    expect(await verdict(withExtra(harmless))).toBeNull();
    expect(await verdict(withExtra(unknown))).toBe('CERT_MALFORMED');
  });

  const SHA384 = '2a8648ce3d040303';
  const sha256Outside = toHex(leaf.certificate).replace(
    new RegExp(`(${SHA384}.*)${SHA384}`),
    '$12a8648ce3d040302',
  );
  it.each([
    [
      'a repeated extension',
      leafOf(middle, { extensions: [NOT_CA, SIGNS_DATA, NOT_CA] }).certificate,
    ],
    ['an end before its start', leafOf(middle, { notAfter: NOW - 2 * HOUR }).certificate],
    ['two signature algorithms', fromHex(sha256Outside)],
    ['its end cut off', leaf.certificate.slice(0, -1)],
    ['no DER', new Uint8Array(9).fill(0xff)],
  ])('is malformed if a certificate has %s', async (_, certificate) => {
    expect(await verdict([root, middle, { ...leaf, certificate }])).toBe('CERT_MALFORMED');
  });
});
