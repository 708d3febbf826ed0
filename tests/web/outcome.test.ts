import { describe, expect, it } from 'vitest';
import { parseRequest, saltRequest } from '../../client/session/bodies.js';
import { serializeBundle } from '../../protocol/bundle.js';
import { utf8 } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { serializeTrust } from '../../verifier/trust.js';
import { chainOf } from '../../web/links.js';
import { addFiles, givenFile, unreadableFile } from '../../web/verify/files.js';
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

it('replaces a bundle together with its bodies', () => {
  const next = file('next', serializeBundle(proof));
  expect(addFiles([bundle, trusted, request], [next]).files).toEqual([trusted, next]);
});

describe('many bundles', () => {
  const inFolder = ({ name, bytes }) => givenFile(`folder/${name}`, bytes, true);
  const forged = file('forged', serializeBundle({ ...proof, response: utf8('other') }));
  const statuses = ({ report }) => report.bundles.map((row) => `${row.file} ${row.status}`);

  it('gather until the trust file comes, so that none goes unchecked', async () => {
    const checked = await outcome([forged], [bundle], [trusted]);
    expect(statuses(checked)).toEqual(['forged rejected', 'bundle verified']);
  });

  it('give every other file a row', async () => {
    const copy = file('copy', bundle.text);
    const checked = await outcome([bundle, copy, trusted, request, unreadableFile('lost', 'no')]);
    expect(checked.report.ok).toBe(false);
    expect(statuses(checked).slice(2)).toEqual(['request rejected', 'lost not-checked']);
  });

  it('are replaced with a note', () => {
    const { notes } = addFiles([bundle, forged, trusted], [bundle]);
    expect(notes).toEqual([expect.stringContaining('not on the earlier ones')]);
  });

  it('never bring their own trust file in a folder', async () => {
    const folder = [bundle, trusted].map(inFolder);
    expect((await outcome(folder)).reason).toContain('One inside the folder does not count');
    expect((await outcome([stricter], folder)).report.counts.rejected).toBe(2);
    const same = await outcome([trusted], folder);
    expect(statuses(same)).toEqual(['folder/bundle verified']);
    expect(same.notes).toEqual([expect.stringContaining('folder/trust was passed over')]);
  });
});

describe("the sender's own file", async () => {
  const own = file('own', '{"input":"hello"}\n');
  const sent = saltRequest(parseRequest(own.bytes), new Uint8Array(16));
  const salted = await forgeBundle(enclave, { claims: { request_hash: sha256(sent) } });
  const holding = (body) => file('salted', serializeBundle({ ...salted, request: body }));

  it('is the request, less its salt', async () => {
    const { report, matched } = await outcome([holding(sent), trusted, own]);
    expect([report.ok, matched.get(own)]).toEqual([true, 'request']);
  });

  it.each([
    [sent, '{"input":"hello"}\r\n', 'saved again'],
    [sent, '{"input":"hullo"}\n', 'is neither'],
    [undefined, own.text, 'no longer holds the request'],
  ])('is otherwise rejected, with the cause (%#)', async (held, text, cause) => {
    const { report, notes } = await outcome([holding(held), trusted, file('own', text)]);
    expect(report.code).toBe('REQUEST_HASH_MISMATCH');
    expect(notes).toEqual([expect.stringContaining(cause)]);
  });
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
