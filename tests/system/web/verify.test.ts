import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beforeAll, describe, expect, it } from 'vitest';
import { parseRequest, saltRequest, textRequest } from '../../../client/session/bodies.js';
import { signEnvelope } from '../../../protocol/acta/envelope.js';
import { PLATFORMS } from '../../../protocol/attestation.js';
import { serializeBundle } from '../../../protocol/bundle.js';
import { sha256 } from '../../../protocol/crypto/index.js';
import { serializeTrust } from '../../../verifier/trust.js';
import { airlock, airlockJson } from '../../support/cli.js';
import { ROOT } from '../../support/data.js';
import {
  actaSigner,
  allow,
  forgeBundle,
  trust as forgedTrust,
  forgeEnclave,
} from '../../support/proofs.js';
import { useScratch } from '../../support/scratch.js';
import {
  expectNoMarkup,
  expectStrictPolicy,
  MARKUP,
  overflows,
  useBrowser,
  verdict,
} from '../support/browser.js';

const PAGE = pathToFileURL(join(ROOT, 'dist/verify.html')).href;
const scratch = useScratch();
const open = useBrowser();
const proofs = {};

beforeAll(async () => {
  for (const platform of PLATFORMS) {
    const out = scratch.folder();
    await airlock(['demo', `--platform=${platform}`, `--out=${out}`]);
    const read = (name) => JSON.parse(readFileSync(join(out, name), 'utf8'));
    proofs[platform] = { bundle: read('bundle.json'), trust: read('trust.json') };
  }
});

const content = (value) =>
  typeof value === 'string' || value instanceof Buffer ? value : JSON.stringify(value, null, 2);

/** Chooses files, given by name, and gives the verdict. */
async function choose(page, files) {
  const list = Object.entries(files).map(([name, value]) => ({
    name,
    mimeType: 'application/octet-stream',
    buffer: Buffer.from(content(value)),
  }));
  await page.setInputFiles('input[type=file]', list);
  return verdict(page);
}

const states = (page, kind) =>
  page
    .locator(`[data-${kind}]`)
    .evaluateAll(
      (rows, name) =>
        Object.fromEntries(
          rows.map((row) => [row.dataset[name], row.querySelector('.state').classList[1]]),
        ),
      kind,
    );

function flip(base64, at) {
  const bytes = Buffer.from(base64, 'base64');
  bytes[(at + bytes.length) % bytes.length] ^= 1;
  return bytes.toString('base64');
}

/** For each fault, the link that must fail and what to change. */
const FAULTS = {
  evidence: [
    'hardware',
    ({ bundle: b }) => ({ bundle: { ...b, evidence: flip(b.evidence, 200) } }),
  ],
  identity: ['key', ({ bundle: b }) => ({ bundle: { ...b, identity: flip(b.identity, -1) } })],
  model: ['model', ({ trust }) => ({ trust: { ...trust, models: ['00'.repeat(32)] } })],
  receipt: ['exchange', ({ bundle: b }) => ({ bundle: { ...b, receipt: flip(b.receipt, -9) } })],
  response: ['exchange', ({ bundle: b }) => ({ bundle: { ...b, response: flip(b.response, 9) } })],
  decision: [
    'decision',
    ({ bundle: b }) => {
      const payload = { ...b.envelope.payload, reason: 'other' };
      return { bundle: { ...b, envelope: { ...b.envelope, payload } } };
    },
  ],
  inclusion: [
    'log',
    ({ bundle: b }) => ({
      bundle: { ...b, inclusion: { ...b.inclusion, receipt: flip(b.inclusion.receipt, -9) } },
    }),
  ],
  truncated: [undefined, ({ bundle }) => ({ bundle: content(bundle).slice(0, 900) })],
};

describe.each(PLATFORMS)('a %s bundle', (platform) => {
  async function compare(files) {
    const [bundle, trust] = ['bundle', 'trust'].map((name) =>
      scratch.file(name, content(files[name])),
    );
    const page = await open(PAGE);
    const [report, shown] = await Promise.all([
      airlockJson(['verify', bundle, '--trust', trust]),
      choose(page, files),
    ]);
    expect(await states(page, 'check')).toEqual(
      Object.fromEntries(report.checks.map(({ id, status }) => [id, status])),
    );
    expect(page.requested).toEqual([`GET ${PAGE}`]);
    return { page, report, shown, links: await states(page, 'link') };
  }

  it('verifies as with the command, is marked SIMULATED, and prints on one page', async () => {
    const { page, report, shown, links } = await compare(proofs[platform]);
    expect(report.status).toBe(0);
    expect(shown).toMatch(/^Verified \(SIMULATED\)/);
    expect(Object.values(links)).toEqual(Array(7).fill('passed'));
    for (const warning of report.warnings.filter((text) => !text.startsWith('SIMULATED')))
      expect(await page.getByText(warning).isVisible()).toBe(true);

    for (const summary of await page.locator('summary').all()) await summary.click();
    const pinned = Object.values(proofs[platform].trust.platforms[platform].measurements[0]);
    const facts = await page.locator('dd').allInnerTexts();
    expect(facts).toEqual(
      expect.arrayContaining([...pinned.filter((value) => /[^0]/.test(value)), 'spam']),
    );
    const body = (name) => Buffer.from(proofs[platform].bundle[name], 'base64');
    await choose(page, { request: body('request'), response: body('response') });
    await page.locator('summary').first().click();
    for (const format of ['A4', 'Letter']) {
      const pdf = (await page.pdf({ format })).toString('latin1');
      expect(pdf.match(/\/Type\s*\/Page\b/g)).toHaveLength(1);
    }
    await page.emulateMedia({ media: 'print' });
    expect(await page.locator('.simulated').isVisible()).toBe(true);
  });

  it.each(Object.keys(FAULTS))('is rejected as by the command: %s', async (fault) => {
    const [link, change] = FAULTS[fault];
    const { report, shown, links } = await compare({
      ...proofs[platform],
      ...change(proofs[platform]),
    });
    expect(report.status).toBe(1);
    expect(shown).toMatch(new RegExp(`^Rejected.*${report.code}$`));
    expect(Object.keys(links).find((id) => links[id] === 'failed')).toBe(link);
  });
});

describe('the files', () => {
  it('may come one by one, in any order, saved as on Windows, or by drop', async () => {
    const { bundle, trust } = proofs.nitro;
    const windows = (json) => `\uFEFF${content(json).replaceAll('\n', '\r\n')}`;
    const page = await open(PAGE);
    expect(await verdict(page)).toMatch(/^Nothing checked yet Add a bundle and your trust file/);
    expect(await choose(page, { a: Buffer.from(bundle.request, 'base64') })).toMatch(/^Nothing/);
    expect(await choose(page, { b: Buffer.from(windows(trust), 'utf16le') })).toMatch(
      /Add a bundle\./,
    );
    const dataTransfer = await page.evaluateHandle(
      (text) => {
        const transfer = new DataTransfer();
        transfer.items.add(new File([text], 'c'));
        return transfer;
      },
      windows({ ...bundle, request: undefined }),
    );
    await page.dispatchEvent('h1', 'drop', { dataTransfer });
    expect(await verdict(page)).toMatch(/^Verified/);
    expect(await page.locator('.files strong').allTextContents()).toEqual([
      'Request',
      'Trust file',
      'Bundle',
    ]);
    expect((await states(page, 'link')).exchange).toBe('passed');
  });

  it('are never ignored, and can be removed', async () => {
    const page = await open(PAGE);
    expect(await choose(page, { ...proofs.nitro, 'notes.txt': 'hello' })).toMatch(/^Rejected/);
    expect(await page.getByText('notes.txt is neither the request nor').isVisible()).toBe(true);
    await page.getByRole('button', { name: 'Remove notes.txt' }).click();
    expect(await verdict(page)).toMatch(/^Verified/);
    await page.getByRole('button', { name: 'Start again' }).click();
    expect(await verdict(page)).toMatch(/^Nothing checked yet/);
    expect(await page.locator('body').innerText()).not.toMatch(/SIMULATED|Passed|spam/);
  });

  it('take the old verdict away before they are even read', async () => {
    const page = await open(PAGE);
    expect(await choose(page, proofs.nitro)).toMatch(/^Verified/);
    await page.evaluate(() => {
      File.prototype.arrayBuffer = () =>
        new Promise((_, reject) => {
          window.failRead = reject;
        });
    });
    await page.setInputFiles('input', scratch.file('slow', 'x'));
    expect(await page.locator('body').innerText()).not.toMatch(/Verified|Passed/);
    await page.evaluate(() => window.failRead(new Error('the disk is gone')));
    expect(await verdict(page)).toMatch(/^Could not check.*slow cannot be read: the disk is gone/);
  });
});

it('shows markup in a model id, an issuer, an Acta field or a file name as text', async () => {
  const model = `m${MARKUP}\u202e`;
  const enclave = await forgeEnclave({ identity: { model_id: model, issuer: `i${MARKUP}` } });
  const receipt = enclave.receipt();
  const envelope = allow(receipt, { model, reason: `r${MARKUP}` });
  const bundle = serializeBundle(await forgeBundle(enclave, { receipt, envelope }));
  const page = await open(PAGE, { viewport: { width: 320, height: 640 } });
  const shown = await choose(page, { bundle, [MARKUP]: serializeTrust(forgedTrust) });
  expect(shown).toMatch(/^Verified/);
  expect(shown).toContain(MARKUP);
  for (const summary of await page.locator('summary').all()) await summary.click();
  const text = await page.locator('body').innerText();
  for (const value of [`m${MARKUP}\\u202e`, `i${MARKUP}`, `r${MARKUP}`])
    expect(text).toContain(value);
  await expectNoMarkup(page);
  expect(await overflows(page)).toBe(false);
  await expectStrictPolicy(page);
});

it("shows the caller, the request and the answer as text, and takes the sender's own file", async () => {
  const own = JSON.stringify(textRequest([`q${MARKUP}\nsecond line`]));
  const request = saltRequest(parseRequest(Buffer.from(own)), new Uint8Array(16));
  const outputs = [{ name: 'label', datatype: 'BYTES', shape: [1], data: [`a${MARKUP}`] }];
  const response = Buffer.from(JSON.stringify({ outputs }));
  const enclave = await forgeEnclave();
  const receipt = enclave.receipt({
    request_hash: sha256(request),
    response_hash: sha256(response),
  });
  const envelope = signEnvelope({ ...allow(receipt).payload, agent_id: `c${MARKUP}` }, actaSigner);
  const proof = await forgeBundle(enclave, { receipt, envelope });
  const bundle = serializeBundle({ ...proof, request, response: undefined });
  const page = await open(PAGE);
  const files = { own, response, bundle, trust: serializeTrust(forgedTrust) };
  expect(await choose(page, files)).toMatch(/^Verified/);
  expect((await page.locator('#headline dd').allInnerTexts()).slice(-3)).toEqual([
    `c${MARKUP}`,
    `q${MARKUP}\nsecond line`,
    `a${MARKUP}`,
  ]);
  await expectNoMarkup(page);
  await page.emulateMedia({ media: 'print' });
  expect(await page.locator('.exchange').isVisible()).toBe(false);
  expect(await choose(page, { stray: own.replace('second', 'third') })).toMatch(/^Rejected/);
  expect(await page.locator('#headline').innerText()).toBe('');
});

it('works with the keyboard alone', async () => {
  const page = await open(PAGE);
  // The browser starts to report choosers some time after this call, so it comes well before the key.
  const choosing = page.waitForEvent('filechooser');
  await verdict(page);
  await page.keyboard.press('Tab');
  expect(await page.evaluate(() => document.activeElement.type)).toBe('file');
  await page.keyboard.press('Space');
  const chooser = await choosing;
  await chooser.setFiles(
    Object.entries(proofs.nitro).map(([name, json]) => scratch.file(name, content(json))),
  );
  expect(await verdict(page)).toMatch(/^Verified/);
  // Past two files' buttons and the two actions.
  for (const key of ['Tab', 'Tab', 'Tab', 'Tab', 'Tab', 'Enter']) await page.keyboard.press(key);
  expect(await page.getByText('Evidence hash').isVisible()).toBe(true);
});
