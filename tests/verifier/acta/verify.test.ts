import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { verifyActaChain, verifyActaEnvelope } from '../../../client/index.js';
import { envelopeHash, parseJwks } from '../../../protocol/acta/index.js';
import { canonicalJson, parseJson } from '../../../protocol/json.js';
import { chainOf, decision, NOON, newSigner, signAnything } from '../../support/acta.js';
import { dataBytes, dataPath, describeWithData, ROOT } from '../../support/data.js';

const signer = newSigner();
const issuer = { keys: [signer], keySource: 'jwks' };
const text = (value) => JSON.stringify(value);

describeWithData("other issuers' Acta data", () => {
  const file = (name) => dataBytes('acta/chain-link', `${name}.json`);
  const exit = (name, previous) =>
    verifyActaEnvelope(file(name), { ...issuer, keys: parseJwks(file('jwks')) }, { previous }).then(
      ({ ok, warnings }) => (ok ? '0' : '1') + (ok && warnings.length > 0 ? ', warned' : ''),
      ({ code }) => code,
    );

  it.each([
    ['genesis', '0', '1'],
    ['linked', '0', '0'],
    ['bare-hex-link', '0', '0'],
    ['null-link', '0, warned', '1'],
    ['payload-only-link', '0', '1'],
    ['uppercase-hex', '1', '1'],
    ['sha3-256-link', 'UNSUPPORTED_ALGORITHM', 'UNSUPPORTED_ALGORITHM'],
  ])('%s gives %s alone and %s after genesis', async (name, alone, after) => {
    expect([await exit(name), await exit(name, file('genesis'))]).toEqual([alone, after]);
  });

  it.each(readdirSync(dataPath('acta/jcs/input')))('canonicalises %s', (name) => {
    const canonical = canonicalJson(parseJson(dataBytes('acta/jcs/input', name)));
    expect(canonical).toEqual(dataBytes('acta/jcs/output', name));
  });
});

describe('vectors/acta', () => {
  const read = (name) => name && readFileSync(join(ROOT, 'vectors/acta', name), 'utf8');
  const keys = { ...issuer, keys: parseJwks(read('jwks.json')) };

  it.each(JSON.parse(read('index.json')).cases)('gives the stated result: %#', async (vector) => {
    const report = vector.chain
      ? await verifyActaChain([read(vector.chain)], keys)
      : await verifyActaEnvelope(read(vector.envelope), keys, {
          disclosures: read(vector.disclosures),
        });
    expect(report.code).toBe(vector.code);
    expect(report.head).toBe(vector.hashes?.at(-1));
  });
});

describe('one envelope', () => {
  it('is read with any member names, and never with a repeated one or half a character', async () => {
    const good = text(signAnything(decision({ x: { 9: 1, 10: 2, é: 3 }, y: 'z' }), signer));
    const code = async (file) => (await verifyActaEnvelope(file, issuer)).code;
    expect(await code(good)).toBe(null);
    expect(await code(good.replace('"y":', '"y":1,"y":'))).toBe('ACTA_MALFORMED');
    expect(await code(good.replace('"z"', '"\\ud800"'))).toBe('ACTA_MALFORMED');
  });

  it('comes with warnings for what a reader might wrongly believe', async () => {
    const signed = signAnything(decision({ public_key: 'x', policy_digest: 'abc' }), signer);
    const report = await verifyActaEnvelope(text({ ...signed, approved: true }), issuer);
    expect(report).toMatchObject({ ok: true, keySource: 'jwks', payload: signed.payload });
    expect(report.warnings.join()).toMatch(/policy_digest.*approved.*key of its own/);
  });

  it('has an age limit only on request, and shows no payload once rejected', async () => {
    const file = text(signAnything(decision(), signer));
    const clock = () => NOON + 1e11;
    expect((await verifyActaEnvelope(file, issuer, { clock })).ok).toBe(true);
    const report = await verifyActaEnvelope(file, issuer, { clock, maxAgeSeconds: 0 });
    expect([report.code, report.payload]).toEqual(['ACTA_STALE', undefined]);
  });

  it.each(['', 7, 'sha256:', 'ab'.repeat(31), `sha256:sha256:${'ab'.repeat(32)}`])(
    'is rejected with the link %j',
    async (previousReceiptHash) => {
      const file = text(signAnything(decision({ previousReceiptHash }), signer));
      expect((await verifyActaEnvelope(file, issuer)).code).toBe('ACTA_LINK_MALFORMED');
    },
  );
});

describe('a chain', () => {
  const [a, b, c] = chainOf([signer, signer, signer]);
  const check = (envelopes, options) =>
    verifyActaChain([envelopes.map(text).join('\r\n')], issuer, options);

  it('is read from lines, an array or several files', async () => {
    const forms = [[`${[a, b, c].map(text).join('\n')}\n`], [text([a, b, c])]];
    for (const files of [...forms, [a, b, c].map((one) => JSON.stringify(one, null, 2))]) {
      expect(await verifyActaChain(files, issuer)).toMatchObject({ ok: true, length: 3 });
    }
  });

  it.each([
    ['a gap', [a, c], 'envelope 2'],
    ['a swap', [a, c, b], 'envelope 2'],
    ['a repeat', [a, b, b], 'envelope 3'],
    ['a second start', [a, b, a], 'envelope 3'],
    ['no start', [b, c], 'envelope 1'],
  ])('breaks at %s', async (_, envelopes, place) => {
    const { code, message } = await check(envelopes);
    expect([code, message.split(':')[0]]).toEqual(['ACTA_CHAIN_BROKEN', place]);
  });

  it('checks each signature, its start and its known head', async () => {
    const altered = { ...c, payload: { ...c.payload, decision: 'deny' } };
    expect((await check([a, b, altered])).code).toBe('ACTA_SIG_FAILED');
    expect((await check([b, c], { previous: text(a), head: envelopeHash(b) })).code).toBe(null);
    expect((await check([b], { previous: text(altered) })).code).toBe('ACTA_SIG_FAILED');
    expect((await check([a, b], { head: envelopeHash(c) })).code).toBe('ACTA_CHAIN_BROKEN');
    expect((await check([])).code).toBe('ACTA_MALFORMED');
  });
});
