import { describe, expect, it } from 'vitest';
import { serializeBundle } from '../../protocol/bundle.js';
import { utf8 } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { serializeTrust } from '../../verifier/trust.js';
import { chainOf } from '../../web/links.js';
import { addFiles, givenFile } from '../../web/verify/files.js';
import { outcomeOf } from '../../web/verify/outcome.js';
import { forgeBundle, forgeEnclave, NOW, trust } from '../support/proofs.js';

const file = (name, text) => givenFile(name, utf8(text));
const enclave = await forgeEnclave();
const proof = await forgeBundle(enclave);
const bare = { request: undefined, response: undefined };
const bundle = file('bundle', serializeBundle({ ...proof, ...bare }));
const trusted = file('trust', serializeTrust(trust));
const stricter = file('stricter', serializeTrust({ ...trust, models: [new Uint8Array(32)] }));
const [request, response] = ['request', 'response'].map((name) => file(name, name));

/** Adds each batch as the page does. */
function outcome(...batches) {
  return outcomeOf(
    batches.reduce((held, added) => addFiles(held, added).files, []),
    NOW,
  );
}
const linkOf = ({ report }, id) => chainOf(report).links.find((link) => link.id === id);

describe('the request and the response', () => {
  it('are told apart by their hashes', async () => {
    const checked = await outcome([response, trusted, request, bundle]);
    expect([...checked.matched.values()]).toEqual(['response', 'request']);
    expect(linkOf(checked, 'exchange').status).toBe('passed');
  });

  it('leave their link unchecked when one is absent', async () => {
    const checked = await outcome([bundle, trusted, request]);
    expect(checked.report.ok).toBe(true);
    expect(linkOf(checked, 'exchange')).toMatchObject({
      status: 'not-checked',
      sentence: expect.stringMatching(/^The response was not supplied/),
    });
  });

  it.each([
    ['', 'REQUEST_HASH_MISMATCH'],
    ['notes', 'REQUEST_HASH_MISMATCH'],
    ['{"outputs":[]}', 'RESPONSE_HASH_MISMATCH'],
  ])('never hide the stray file %j', async (text, code) => {
    const stray = file('stray', text);
    for (const files of [[stray], [stray, request, response], [request, response, stray]]) {
      const { report, notes } = await outcome([bundle, trusted], files);
      expect(report.code).toBe(code);
      expect(notes).toEqual([expect.stringContaining('stray is neither')]);
    }
  });

  it('are rejected, with the cause, when an editor has saved them again', async () => {
    const resaved = givenFile('copy', Buffer.from('\uFEFFrequest\r\n', 'utf16le'));
    const { report, notes } = await outcome([bundle, trusted, resaved]);
    expect(report.ok).toBe(false);
    expect(notes).toEqual([expect.stringContaining("has the request's text, saved again")]);
  });
});

describe('the trust file', () => {
  it('is never a bundle, whatever its name and its members', async () => {
    const both = JSON.stringify({ ...JSON.parse(bundle.text), ...JSON.parse(trusted.text) });
    for (const files of [[file('trust.json', both)], [bundle, file('trust.json', bundle.text)]])
      expect(await outcome(files)).toEqual({
        state: 'waiting',
        reason: expect.stringMatching(/^Add your trust/),
      });
  });

  it("is not set aside by a receipt that calls it the request, for the sender's own", async () => {
    const claims = { request_hash: sha256(stricter.bytes) };
    const sly = file(
      'sly',
      serializeBundle({ ...(await forgeBundle(enclave, { claims })), ...bare }),
    );
    for (const batches of [[[stricter, sly, trusted]], [[stricter], [sly, trusted]]]) {
      expect(await outcome(...batches)).toEqual({
        state: 'stuck',
        reason: expect.stringContaining('more than one trust file (stricter, trust)'),
      });
    }
  });

  it('is replaced after a check, with a note', () => {
    expect(addFiles([bundle, trusted], [stricter])).toEqual({
      files: [bundle, stricter],
      notes: [expect.stringContaining('The trust file has changed')],
    });
    expect(addFiles([bundle, trusted], [trusted]).notes).toEqual([]);
  });

  it('gives no verdict when it is damaged', async () => {
    expect(await outcome([bundle, file('cut', trusted.text.slice(0, 80))])).toEqual({
      state: 'stuck',
      reason: expect.stringMatching(/^the trust file is invalid/),
    });
  });
});

it('replaces a bundle together with its bodies, and takes no two at once', async () => {
  const next = file('next', serializeBundle(proof));
  expect(addFiles([bundle, trusted, request], [next]).files).toEqual([trusted, next]);
  expect((await outcome([bundle, next, trusted])).reason).toContain('more than one bundle');
});

it('gives no verdict on a bundle from a later Airlock', async () => {
  const later = file('later', JSON.stringify({ ...JSON.parse(bundle.text), version: 99 }));
  expect(await outcome([later, trusted])).toMatchObject({ state: 'stuck' });
});

it('keeps a check that it does not know, and passes no link that has no check', () => {
  const unknown = { id: 'novel', title: 'Novel', status: 'failed', detail: 'It broke.' };
  const { links, others } = chainOf({ checks: [unknown] });
  expect(others).toEqual([unknown]);
  expect(new Set(links.map(({ status }) => status))).toEqual(new Set(['not-checked']));
});
