import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { parseBundle } from '../../../protocol/bundle.js';
import { parseJson } from '../../../protocol/json.js';
import { airlockJson, startDaemon } from '../../support/cli.js';
import { ROOT } from '../../support/data.js';
import { forwarder } from '../../support/forwarder.js';
import { useScratch } from '../../support/scratch.js';
import { spoilProof } from '../../support/spoil-proof.js';
import { pullTinyDecoder } from '../../support/tiny-decoder.js';
import { expectNoMarkup, MARKUP, overflows, useBrowser, verdict } from '../support/browser.js';

const scratch = useScratch();
const open = useBrowser();
const site = createServer((_, response) =>
  response
    .writeHead(200, { 'Content-Type': 'text/html' })
    .end(readFileSync(join(ROOT, 'dist/chat.html'))),
);
let [origin, model, dev, front, trust] = [];

beforeAll(async () => {
  await once(site.listen(0, '127.0.0.1'), 'listening');
  origin = `http://127.0.0.1:${site.address().port}`;
  const data = scratch.folder();
  [model, trust] = [
    await pullTinyDecoder(scratch.folder(), { context: 32_768 }),
    join(data, 'trust.json'),
  ];
  dev = await startDaemon([
    'dev',
    '--port=0',
    `--data=${data}`,
    '--model',
    model,
    '--cors',
    origin,
  ]);
  front = await forwarder(dev.url);
});
afterAll(async () => {
  site.close();
  front?.close();
  await dev?.stop();
});

const press = (page, name) => page.getByRole('button', { name, exact: true }).click();
const lastTurn = (page) => page.locator('#turns > li').last();
const outcome = (page) =>
  lastTurn(page)
    .getByRole('status')
    .filter({ hasNotText: /^Not verified yet/ })
    .textContent();

async function connect(url, file = trust, from = origin) {
  const page = await open(from, { viewport: { width: 360, height: 700 } });
  await page.fill('#url', url);
  if (file) await page.setInputFiles('#trust', file);
  await press(page, 'Connect');
  return page;
}

async function ask(page, question, tokens = 8) {
  await page.locator('#more').evaluate((details) => details.setAttribute('open', ''));
  await page.fill('#max-tokens', String(tokens));
  await page.fill('#message', question);
  await page.press('#message', 'Enter');
}

async function save(page) {
  const [download] = await Promise.all([
    page.waitForEvent('download'),
    lastTurn(page).getByText('Save the bundle').click(),
  ]);
  const file = join(scratch.folder(), download.suggestedFilename());
  await download.saveAs(file);
  return file;
}

it('talks with a relay of another origin, and gives bundles that verify', async () => {
  const page = await connect(dev.url);
  expect(await verdict(page)).toMatch(
    /^Enclave accepted \(SIMULATED\).*your trust file trust.json/,
  );
  expect(await page.locator('.simulated').isVisible()).toBe(true);
  for (const question of [MARKUP, 'the cat']) {
    await ask(page, question);
    expect(await outcome(page)).toMatch(/^Verified \(SIMULATED\)/);
  }
  await expectNoMarkup(page);
  expect(await overflows(page)).toBe(false);
  expect(page.requested.join()).not.toContain('trust.json');

  const file = await save(page);
  const reader = await open(pathToFileURL(join(ROOT, 'dist/verify.html')).href);
  await reader.setInputFiles('#input', [file, trust]);
  await reader
    .getByRole('status')
    .filter({ hasText: /^Verified/ })
    .waitFor();
  const shown = await reader.locator('.exchange dd').allTextContents();
  const answers = await page.locator('.answer.proved').allTextContents();
  expect(shown.slice(0, 4)).toEqual([MARKUP, answers[0], 'the cat', answers[1]]);
  await expectNoMarkup(reader);
});

it('marks text as unverified while it comes, and proves an answer that was stopped', async () => {
  const page = await connect(dev.url);
  await verdict(page);
  await ask(page, 'the cat', 30_000);
  await page.locator('.answer:not(.proved)').waitFor();
  expect(await lastTurn(page).getByRole('status').textContent()).toMatch(/^Not verified yet/);
  await press(page, 'Stop');
  expect(await outcome(page)).toMatch(/^Verified \(SIMULATED\).*It was stopped/);
  const replayed = await airlockJson([
    'replay',
    await save(page),
    '--model',
    model,
    '--trust',
    trust,
  ]);
  expect(replayed).toMatchObject({ status: 0, complete: false });
});

it('strikes out an answer whose proof is forged, and forgets it', async () => {
  const page = await connect(front.url);
  await verdict(page);
  front.edit = spoilProof;
  await ask(page, 'lost');
  expect(await outcome(page)).toMatch(/^Rejected/);
  expect(await page.locator('.answer').getAttribute('class')).toBe('answer unproved');
  expect(await page.getByText('Save the bundle').count()).toBe(0);
  front.edit = () => undefined;
  await ask(page, 'kept');
  await outcome(page);
  const { request } = parseBundle(readFileSync(await save(page)));
  expect(parseJson(request).messages).toEqual([{ role: 'user', content: 'kept' }]);
});

it('offers no way to send without a trust file that accepts the enclave', async () => {
  const fromDisk = pathToFileURL(join(ROOT, 'dist/chat.html')).href;
  for (const [file, from, expected] of [
    [null, origin, /^Could not check Choose your trust file/],
    [join(ROOT, 'vectors/stored-v1/trust.json'), origin, /^Rejected/],
    [trust, fromDisk, /^Could not check.*serve this page.*--cors/],
  ]) {
    const page = await connect(dev.url, file, from);
    expect(await verdict(page)).toMatch(expected);
    expect(await page.locator('#message').isVisible()).toBe(false);
  }
});

it("is served by dev, and takes the relay's trust file only when told to", async () => {
  const page = await open(/Chat page: +(\S+)/.exec(dev.output.stdout)[1]);
  expect(await verdict(page)).toMatch(/^Not connected/);
  expect(page.requested).toHaveLength(1);
  await press(page, "Use this relay's own trust file");
  await ask(page, 'the cat');
  expect(await outcome(page)).toContain("against this relay's own trust file");
  await press(page, 'New conversation');
  await ask(page, 'anew');
  await outcome(page);
  expect(parseJson(parseBundle(readFileSync(await save(page))).request).messages).toHaveLength(1);
  expect(await page.getByText('Save the bundle').count()).toBe(2);
  await page.getByText('Relay and trust file').click();
  await page.fill('#model', 'another');
  expect(await page.locator('#message').isVisible()).toBe(false);
});
