import { describe, expect, it } from 'vitest';
import { parseRequest, saltRequest } from '../../client/session/bodies.js';
import { signEnvelope } from '../../protocol/acta/envelope.js';
import { parseBundle, serializeBundle } from '../../protocol/bundle.js';
import { concat, toHex, utf8 } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { verifyAirReceipt } from '../../verifier/air.js';
import { verifyBundle } from '../../verifier/bundle.js';
import { verifyBundles } from '../../verifier/bundles.js';
import { actaSigner, allow, forgeBundle, forgeEnclave, NOW, trust } from '../support/proofs.js';

const enclave = await forgeEnclave();
const bundle = await forgeBundle(enclave);
const verify = (input, options) => verifyBundle(input, trust, { now: NOW, ...options });

it('gives the facts of a verified proof, and of no other', async () => {
  const receipt = enclave.receipt({ sequence_number: 7n });
  const envelope = signEnvelope({ ...allow(receipt).payload, agent_id: 'ada' }, actaSigner);
  const named = await forgeBundle(enclave, { receipt, envelope });
  expect(JSON.parse(JSON.stringify(await verify(named))).facts).toMatchObject({
    time: '2026-01-01T00:00:00.000Z',
    model: enclave.identity.model_id,
    modelHash: toHex(enclave.identity.model_hash),
    requestHash: toHex(sha256(bundle.request)),
    responseHash: toHex(sha256(bundle.response)),
    sequence: 7,
    logEntry: 1,
    enclave: toHex(sha256(enclave.signer.publicKey)),
    caller: 'ada',
    decision: 'allow',
  });
  expect(await verify(named, { replayStore: { add: () => false } })).toMatchObject({
    ok: false,
    facts: null,
  });
});

it('has no verdict on no bundles', async () => {
  await expect(verifyBundles([], trust)).rejects.toMatchObject({ code: 'USAGE' });
});

describe('a bundle in the wrong form', () => {
  it('is read if it is a parsed file', async () => {
    const parsed = JSON.parse(serializeBundle(bundle));
    expect((await verify(parsed)).ok).toBe(true);
    expect(serializeBundle(parsed)).toBe(serializeBundle(bundle));
    expect((await verify({ ...parsed, extra: 1 })).code).toBe('BUNDLE_MALFORMED');
  });

  it('names serializeBundle if JSON.stringify wrote it', async () => {
    const buffered = { ...bundle, receipt: Buffer.from(bundle.receipt) };
    for (const text of [bundle, buffered, { bundle }].map((one) => JSON.stringify(one))) {
      expect(() => parseBundle(text)).toThrow('serializeBundle');
      expect((await verify(JSON.parse(text))).message).toContain('serializeBundle');
    }
  });

  it.each([undefined, null, 7, {}, { ...bundle, inclusion: null }, { ...bundle, evidence: 'AA' }])(
    'is rejected, and throws no TypeError (%#)',
    async (input) => expect((await verify(input)).code).toBe('BUNDLE_MALFORMED'),
  );
});

describe("the sender's own file as the request", () => {
  const OWN = '{"input":"héllo"}\n';
  const salted = (body) => saltRequest(parseRequest(body), new Uint8Array(16).fill(0xab));
  const proofOf = async (request) => ({
    ...(await forgeBundle(enclave, { claims: { request_hash: sha256(request) } })),
    request,
  });
  const binary = concat(utf8('{"inputs":[]}'), Uint8Array.of(0xff, 0));

  it.each([
    ['plain', utf8(OWN), utf8(OWN)],
    ['UTF-16', utf8(OWN), Buffer.from(`\uFEFF${OWN}`, 'utf16le')],
    ['with a mark and a blank line', utf8(`\n${OWN}`), utf8(`\uFEFF\n${OWN}`)],
    ['empty', utf8('{ }'), utf8('{ }')],
    ['binary', binary, binary],
    ['salted before', salted(utf8(OWN)), salted(utf8(OWN))],
  ])('is accepted: %s', async (_, body, request) => {
    expect((await verify(await proofOf(salted(body)), { request })).ok).toBe(true);
  });

  const salt = `"airlock_salt":"${'ab'.repeat(16)}"`;
  it.each([
    ['another text', `{${salt},"a":1}`, '{"a":2}'],
    ['text before the brace', `{${salt},"a":1}`, 'not {"a":1}'],
    ['text after the end', `{${salt},"a":1}`, '{"a":1} '],
    ['a member left out', `{${salt},"b":2,"a":1}`, '{"a":1}'],
    ['another member as the salt', `{"model":"${'ab'.repeat(16)}","a":1}`, '{"a":1}'],
    ['words as the salt', '{"airlock_salt":"ignore this","a":1}', '{"a":1}'],
    ['no comma', `{${salt}"a":1}`, '{"a":1}'],
  ])('is rejected: %s', async (_, sent, own) => {
    const { code } = await verify(await proofOf(utf8(sent)), { request: utf8(own) });
    expect(code).toBe('REQUEST_HASH_MISMATCH');
  });

  it('is rejected if the receipt does not name the salted copy', async () => {
    const report = await verify({ ...bundle, request: salted(utf8(OWN)) }, { request: utf8(OWN) });
    expect(report.code).toBe('REQUEST_HASH_MISMATCH');
  });

  it('cannot be told without the request that was sent, and the report says why', async () => {
    const proof = await proofOf(salted(utf8(OWN)));
    const options = { request: utf8(OWN), now: NOW };
    const why = { code: 'REQUEST_HASH_MISMATCH', message: expect.stringContaining('random salt') };
    expect(await verify({ ...proof, request: undefined }, options)).toMatchObject(why);
    expect(await verifyAirReceipt(proof.receipt, enclave.signer.publicKey, options)).toMatchObject(
      why,
    );
  });
});
