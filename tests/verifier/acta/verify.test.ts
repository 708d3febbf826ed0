import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { verifyActaChain, verifyActaEnvelope } from '../../../client/index.js';
import { commitFields, envelopeHash, linkTo, parseJwks } from '../../../protocol/acta/index.js';
import { issuerId } from '../../../protocol/acta/keys.js';
import { toHex } from '../../../protocol/bytes.js';
import { canonicalJson, parseJson } from '../../../protocol/json.js';
import { chainOf, decision, NOON, newSigner, signAnything } from '../../support/acta.js';
import { dataBytes, dataPath, describeWithData, ROOT } from '../../support/data.js';
import { rejectionOf } from '../../support/errors.js';

const signer = newSigner();
const issuer = { keys: [signer], keySource: 'jwks' };
const HASH = 'ab'.repeat(32);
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

  it.each([
    ['signature-input-drift.conformant', null],
    ['signature-input-drift.reject', 'ACTA_SIG_FAILED'],
    ['superseded-key.conformant', null],
    ['superseded-key.reject', 'ACTA_KEY_OUT_OF_WINDOW'],
  ])('%s gives %s', async (name, code) => {
    const read = (each) => dataBytes('acta/argentum', `${each}.json`);
    const keys = parseJwks(read('jwks'));
    expect((await verifyActaEnvelope(read(name), { ...issuer, keys })).code).toBe(code);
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
    const signed = signAnything(
      decision({ jwk: 'x', policy_digest: 'abc', verifier_sigil: 7 }),
      signer,
    );
    const report = await verifyActaEnvelope(text({ ...signed, approved: true }), issuer);
    expect(report).toMatchObject({ ok: true, keySource: 'jwks', payload: signed.payload });
    expect(report.warnings.join()).toMatch(/policy_digest.*approved.*key of its own/);
    expect(report.warnings).toHaveLength(3);
  });

  it('has an age limit only on request, and shows no payload once rejected', async () => {
    const file = text(signAnything(decision(), signer));
    const clock = () => NOON + 1e11;
    expect((await verifyActaEnvelope(file, issuer, { clock })).ok).toBe(true);
    const report = await verifyActaEnvelope(file, issuer, { clock, maxAgeSeconds: 0 });
    expect([report.code, report.payload]).toEqual(['ACTA_STALE', undefined]);
  });

  it.each([
    '',
    7,
    'sha256:',
    'ab'.repeat(31),
    `sha256:sha256:${HASH}`,
    `SHA256:${HASH}`,
    `-x:${HASH}`,
  ])('is rejected with the link %j', async (previousReceiptHash) => {
    const file = text(signAnything(decision({ previousReceiptHash }), signer));
    expect((await verifyActaEnvelope(file, issuer)).code).toBe('ACTA_LINK_MALFORMED');
  });
});

/** The code of a rejection, or that of the error with a `?`, where there is no verdict. */
const outcome = (receipt, options, keys = [signer]) =>
  verifyActaEnvelope(text(receipt), { ...issuer, keys }, options).then(
    ({ code }) => code,
    ({ code }) => `${code}?`,
  );

describe('a check that cannot run', () => {
  const linked = (previousReceiptHash) => signAnything(decision({ previousReceiptHash }), signer);
  const unreadable = ({ payload, signature }) => ({
    payload,
    signature: { ...signature, alg: 'X' },
  });

  it.each(['SHA3-256', '3sha', 'b.l_a+ke', 'x'.repeat(40)])('is a link by %s', async (name) => {
    expect(await outcome(linked(`${name}:${HASH}`))).toBe('UNSUPPORTED_ALGORITHM?');
  });

  it('does not hide one that fails', async () => {
    const limit = { maxAgeSeconds: 1, clock: () => NOON + 1e6 };
    expect(await outcome(linked('sha512:00'), limit)).toBe('ACTA_STALE');
    expect(await outcome(unreadable(linked(undefined)))).toBe('UNSUPPORTED_ALGORITHM?');
    expect(await outcome(unreadable(linked('junk')))).toBe('ACTA_LINK_MALFORMED');
    const stranger = signAnything(decision({ issuer_id: 'x' }), signer);
    expect(await outcome(unreadable(stranger))).toBe('ACTA_ISSUER_MISMATCH');

    const [a, , c] = chainOf([signer, signer, signer]);
    const chain = (...envelopes) => verifyActaChain([text(envelopes)], issuer);
    expect(await rejectionOf(chain(unreadable(a)))).toBe('UNSUPPORTED_ALGORITHM');
    expect((await chain(unreadable(a), c)).code).toBe('ACTA_CHAIN_BROKEN');
  });
});

describe("a type's own fields", () => {
  const warnings = async (fields, disclosures) => {
    const file = text(signAnything(fields, signer));
    const report = await verifyActaEnvelope(file, issuer, { disclosures: text(disclosures) });
    expect(report.code).toBe(null);
    return report.warnings.map((warning) => /"(\w+)"/.exec(warning)[1]);
  };

  it('are reported, and decide nothing', async () => {
    expect(await warnings(decision({ tool_name: undefined }))).toEqual(['tool_name']);
    expect(await warnings(decision({ decision: 'maybe' }))).toEqual(['decision']);
    expect(await warnings(decision({ decision: 'require_approval' }))).toEqual([]);
  });

  it.each(['type', 'issued_at', 'issuer_id'])('do not include %s', async (name) => {
    const envelope = signAnything(decision({ [name]: undefined }), signer);
    expect(await outcome(envelope)).toBe('ACTA_MALFORMED');
  });

  it('are reported until they are disclosed, by a proof in either spelling', async () => {
    const { fields, disclosures } = commitFields(decision(), ['decision', 'tool_name']);
    expect(await warnings(fields)).toEqual(['tool_name', 'decision']);
    expect(await warnings(fields, disclosures)).toEqual([]);
    const [first] = disclosures;
    const sized = (sizes) => ({
      ...first,
      proof: { ...first.proof, tree_size: undefined, ...sizes },
    });
    for (const sizes of [{ treeSize: 2 }, { treeSize: 2, tree_size: 2 }]) {
      expect(await warnings(fields, sized(sizes))).toEqual(['tool_name']);
    }
    for (const sizes of [{}, { treeSize: 2, tree_size: 3 }, { treeSize: 3, tree_size: 2 }]) {
      const options = { disclosures: text(sized(sizes)) };
      expect(await outcome(signAnything(fields, signer), options)).toBe('ACTA_DISCLOSURE_INVALID');
    }
  });
});

describe('a flat receipt', () => {
  const kid = issuerId(signer.publicKey);
  const flat = (fields, by = signer) => ({
    ...fields,
    signature: toHex(by.sign(canonicalJson(fields))),
  });
  const good = flat(decision({ alg: 'EdDSA', kid, issuer_id: kid }));

  it('is read however it names its key, and reports all that is signed', async () => {
    const { signature: _, ...payload } = good;
    const report = await verifyActaEnvelope(text(good), issuer);
    expect(report).toMatchObject({ ok: true, payload, warnings: [] });
    const keys = [newSigner('ES256'), newSigner(), signer];
    for (const naming of [{ algorithm: 'ed25519', kid }, { issuer_id: kid }, {}]) {
      expect(await outcome(flat(decision(naming)), {}, keys)).toBe(null);
    }
    const named = await verifyActaEnvelope(text(flat({ kid, issuer_id: 'bank' })), issuer);
    expect(named.warnings.join()).toMatch(/"type".*"issued_at".*issuer_id is not/);
  });

  it("fails as an envelope does, and under the other shape's rule", async () => {
    const [other, key] = [newSigner(), toHex(newSigner().publicKey)];
    const { payload, signature } = signAnything(decision(), signer);
    const cases = [
      [{ ...good, decision: 'deny' }, 'ACTA_SIG_FAILED'],
      [{ ...good, extra: 1 }, 'ACTA_SIG_FAILED'],
      [{ payload, signature: signature.sig }, 'ACTA_SIG_FAILED'],
      [flat(decision({ issuer_id: kid }), other), 'ACTA_SIG_FAILED'],
      [flat(decision({ kid: 'stranger' })), 'ACTA_KEY_UNKNOWN'],
      [flat(decision({ kid, alg: 'ES256' })), 'ACTA_KEY_UNKNOWN'],
      [flat(decision({ kid, alg: 'none' })), 'UNSUPPORTED_ALGORITHM?'],
      [flat(decision({ public_key: key })), 'ACTA_KEY_MISMATCH'],
      [flat({ kid, payload: { public_key: key } }), 'ACTA_KEY_MISMATCH'],
      [flat({ kid, payload: { previousReceiptHash: 'junk' } }), 'ACTA_LINK_MALFORMED'],
      [{ ...good, signature: '' }, 'ACTA_MALFORMED'],
    ];
    for (const [receipt, code] of cases) {
      expect(await outcome(receipt, {}, [signer, other]), text(receipt)).toBe(code);
    }
  });

  it('needs a time only for a window or an age limit', async () => {
    const until = (validUntil) => [{ ...signer, validUntil }];
    expect(await outcome(good, {}, until(NOON + 1))).toBe(null);
    expect(await outcome(good, {}, until(NOON))).toBe('ACTA_KEY_OUT_OF_WINDOW');
    for (const undated of [flat({ kid }), flat({ kid, issued_at: 'noon' })]) {
      expect(await outcome(undated)).toBe(null);
      expect(await outcome(undated, {}, until(NOON))).toBe('ACTA_UNDATED?');
      expect(await outcome(undated, { maxAgeSeconds: 1e9 })).toBe('ACTA_UNDATED?');
    }
  });

  it('links to an envelope, and is linked to, by the hash of all of it', async () => {
    const second = signAnything(decision(linkTo(envelopeHash(good))), signer);
    const third = flat(decision(linkTo(envelopeHash(second))));
    expect((await verifyActaChain([text([good, second, third])], issuer)).length).toBe(3);
    expect(await outcome(third, { previous: text(good) })).toBe('ACTA_CHAIN_BROKEN');
  });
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

  it('may begin anywhere, and begin again, only as a sequence', async () => {
    const sequence = true;
    expect(await check([a, b, c], { sequence })).toMatchObject({ starts: [1], warnings: [] });
    const report = await check([b, c, a, b], { sequence });
    expect(report).toMatchObject({ ok: true, starts: [1, 3] });
    expect(report.warnings.join()).toMatch(/not supplied.*several chains/);
    expect((await check([a, c], { sequence })).code).toBe('ACTA_CHAIN_BROKEN');
    expect(await rejectionOf(check([b], { sequence, previous: text(a) }))).toBe('USAGE');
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
