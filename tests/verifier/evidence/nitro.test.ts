import { p384 } from '@noble/curves/nist.js';
import { describe, expect, it } from 'vitest';
import { concat, toHex } from '../../../protocol/bytes.js';
import { encodeCbor } from '../../../protocol/cbor.js';
import { decodeSign1, encodeSign1 } from '../../../protocol/cose/sign1.js';
import { verifyEvidence } from '../../../verifier/lone-evidence.js';
import {
  authority,
  HOUR,
  leafOf,
  NOW,
  nitroDocument,
  PCRS,
  verifyUnder,
} from '../../support/nitro.js';

const root = authority('root');
const chain = [root, leafOf(root)];
const document = nitroDocument(chain);
const verdict = async (bytes, options) => (await verifyUnder(root, bytes, options)).code;
const pcr = (index) => toHex(PCRS.get(index));
const rewrapped = (changes) => encodeSign1({ ...decodeSign1(document), ...changes });

describe('a Nitro document', () => {
  it("is reported as simulated under any root but AWS's, and rejected without a trust file", async () => {
    expect(await verifyUnder(root, document)).toMatchObject({
      ok: true,
      simulated: true,
      measurements: { pcr0: pcr(0), pcr1: pcr(1), pcr2: pcr(2) },
    });
    const { code, measurements } = await verifyEvidence(document);
    expect([code, measurements]).toEqual(['UNTRUSTED_ROOT', {}]);
  });

  it('may have a tag, an indefinite-length payload map, and either S', async () => {
    const indefinite = (payload) => Uint8Array.of(0xbf, ...payload.subarray(1), 0xff);
    expect(await verdict(nitroDocument(chain, {}, indefinite))).toBeNull();
    const { r, s } = p384.Signature.fromBytes(decodeSign1(document).signature);
    for (const either of [s, p384.Point.Fn.ORDER - s]) {
      const signature = new p384.Signature(r, either).toBytes();
      expect(await verdict(rewrapped({ signature }))).toBeNull();
    }
  });

  const withPair = (payload) =>
    concat(
      Uint8Array.of(payload[0] + 1),
      payload.subarray(1),
      encodeCbor('pcrs'),
      encodeCbor(PCRS),
    );
  it.each([
    ['a repeated key', nitroDocument(chain, {}, withPair)],
    ['bytes after the map', nitroDocument(chain, {}, (payload) => Uint8Array.of(...payload, 0))],
    ['bytes after the document', Uint8Array.of(...document, 0)],
    ['an empty module_id', nitroDocument(chain, { module_id: '' })],
    ['another digest', nitroDocument(chain, { digest: 'SHA256' })],
    ['a zero timestamp', nitroDocument(chain, { timestamp: 0 })],
    ['no PCR', nitroDocument(chain, { pcrs: new Map() })],
    ['a PCR32', nitroDocument(chain, { pcrs: new Map([...PCRS, [32, PCRS.get(0)]]) })],
    ['a 47-byte PCR', nitroDocument(chain, { pcrs: new Map([[0, new Uint8Array(47)]]) })],
    ['an empty cabundle', nitroDocument(chain, { cabundle: [] })],
    ['over 1024 bytes of user_data', nitroDocument(chain, { user_data: new Uint8Array(1025) })],
    ['a payload over 16384 bytes', nitroDocument(chain, { module_id: 'x'.repeat(16_384) })],
    ['another algorithm', rewrapped({ protectedBytes: encodeCbor(new Map([[1, -7]])) })],
    ['an unprotected header', rewrapped({ unprotected: new Map([[4, 1]]) })],
    ['no payload', rewrapped({ payload: null })],
    ['a short signature', rewrapped({ signature: new Uint8Array(64) })],
  ])('is malformed with %s', async (_, bytes) => {
    expect(await verdict(bytes)).toBe('EVIDENCE_MALFORMED');
  });

  it('must be signed by its own leaf', async () => {
    const forged = nitroDocument([root, { ...chain[1], key: leafOf(root).key }]);
    expect(await verdict(forged)).toBe('EVIDENCE_SIG_FAILED');
  });

  it('stays valid after its leaf has expired, unless a later time is asked for', async () => {
    expect(await verdict(document)).toBeNull();
    expect(await verdict(document, { at: NOW + 4 * HOUR })).toBe('CERT_EXPIRED');
  });

  it('passes a clock that is seconds slow, and never calls an early leaf expired', async () => {
    const fresh = nitroDocument([root, leafOf(root, { notBefore: NOW })]);
    expect(await verdict(fresh, { at: NOW - 5000 })).toBeNull();
    expect(await verdict(fresh, { at: NOW - HOUR / 2 })).toBe('CERT_NOT_YET_VALID');
  });

  it.each([0, 1, 2])('is in debug mode if PCR%i is zero', async (index) => {
    const debug = nitroDocument(chain, { pcrs: new Map([...PCRS, [index, new Uint8Array(48)]]) });
    expect(await verdict(debug)).toBe('DEBUG_EVIDENCE');
  });
});

describe('the measurement check', () => {
  it('needs every register of one set', async () => {
    const wrong = [
      { pcr0: pcr(0), pcr1: pcr(2) },
      { pcr0: pcr(2), pcr1: pcr(1) },
    ];
    expect(await verdict(document, { measurements: wrong })).toBe('MEASUREMENT_NOT_TRUSTED');
    expect(await verdict(document, { measurements: [...wrong, { pcr2: pcr(2) }] })).toBeNull();
  });

  it.each([[[]], [[{}]], [[{ pcr8: pcr(0) }]]])('is not skipped for %j', async (measurements) => {
    expect(await verdict(document, { measurements })).toBe('MEASUREMENT_NOT_TRUSTED');
  });

  it('gives no verdict for a trust object with no measurements', async () => {
    await expect(verdict(document, { measurements: undefined })).rejects.toMatchObject({
      code: 'TRUST_INVALID',
    });
  });

  it.each([
    [['pcr1'], true],
    [['pcr2'], true],
    [['pcr1', 'pcr8'], true],
    [['pcr0'], false],
    [['pcr1', 'pcr2'], false],
  ])('warns that other code can match %j of an unsigned image: %s', async (names, warns) => {
    const pcrs = new Map([...PCRS, [8, new Uint8Array(48)]]);
    const pins = names.map((name) => [name, toHex(pcrs.get(Number(name.slice(3))))]);
    const { ok, warnings } = await verifyUnder(root, nitroDocument(chain, { pcrs }), {
      measurements: [Object.fromEntries(pins)],
    });
    expect([ok, warnings.join().includes('pins only')]).toEqual([true, warns]);
  });
});
