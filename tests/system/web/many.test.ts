import { writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beforeAll, expect, it } from 'vitest';
import { serializeTrust } from '../../../verifier/trust.js';
import { airlockJson } from '../../support/cli.js';
import { ROOT } from '../../support/data.js';
import { writeBundles } from '../../support/many-bundles.js';
import { trust } from '../../support/proofs.js';
import { useScratch } from '../../support/scratch.js';
import { expectNoMarkup, MARKUP, overflows, useBrowser, verdict } from '../support/browser.js';

const PAGE = pathToFileURL(join(ROOT, 'dist/verify.html')).href;
const BAD = 617;
const SLOW = 300_000;
const scratch = useScratch();
const open = useBrowser();
const trustFile = scratch.file('trust.json', serializeTrust(trust));
const folder = scratch.folder();
let paths;

beforeAll(async () => {
  paths = await writeBundles(folder, 1000, BAD);
}, SLOW);

it('the command names the bad one among 1,000', { timeout: SLOW }, async () => {
  const report = await airlockJson(['verify', folder, '--trust', trustFile]);
  expect(report).toMatchObject({
    status: 1,
    code: 'RESPONSE_HASH_MISMATCH',
    counts: { total: 1000, verified: 999, rejected: 1, duplicates: 0 },
  });
  expect(report.bundles.filter(({ ok }) => !ok)).toMatchObject([{ file: paths[BAD], facts: null }]);
});

it('the page names the bad one among 1,000', { timeout: SLOW }, async () => {
  const page = await open(PAGE);
  page.setDefaultTimeout(SLOW);
  await page.setInputFiles('input[type=file]', paths.toSpliced(500, 0, trustFile));
  // Only a page that lets the browser draw can be seen part of the way through.
  await page.waitForFunction(() => {
    const { hidden, value } = document.querySelector('progress');
    return !hidden && value > 0 && value < 999;
  });
  expect(await verdict(page)).toMatch(
    /^Rejected \(SIMULATED\) 999 of 1000 bundles verified, 1 rejected \(proof-617.json\)/,
  );
  const rows = page.locator('[data-bundle]');
  expect(await rows.count()).toBe(1000);
  expect(await rows.first().innerText()).toMatch(/proof-617.json.*RESPONSE_HASH_MISMATCH/s);
  for (const at of [0, 1]) await rows.nth(at).locator('summary').click();
  await rows.nth(1).getByText('Caller').waitFor();
  expect(await rows.first().locator('.chain > .failed').count()).toBe(1);
  expect(await rows.first().locator('.exchange').count()).toBe(0);
});

it('the page drops a long check for newer files', { timeout: SLOW }, async () => {
  const page = await open(PAGE);
  await page.setInputFiles('input[type=file]', [trustFile, ...paths]);
  await page.locator('progress').waitFor();
  await page.setInputFiles('input[type=file]', paths.slice(0, 2));
  expect(await verdict(page)).toMatch(/^Verified \(SIMULATED\) 2 of 2 bundles/);
  expect(await page.getByText('not on the earlier ones').isVisible()).toBe(true);
});

async function drop(page, path) {
  const session = await page.context().newCDPSession(page);
  const data = { items: [], files: [path], dragOperationsMask: 1 };
  for (const type of ['dragEnter', 'dragOver', 'drop'])
    await session.send('Input.dispatchDragEvent', { type, x: 50, y: 50, data });
}

async function choose(page, path) {
  const choosing = page.waitForEvent('filechooser');
  await verdict(page);
  await page.getByRole('button', { name: 'Choose a folder' }).click();
  await (await choosing).setFiles(path);
}

it(
  'the page takes a folder, but not its trust file',
  async () => {
    const small = scratch.folder();
    await writeBundles(small, 105);
    writeFileSync(join(small, 'trust.json'), serializeTrust(trust));
    writeFileSync(join(small, MARKUP), 'notes');
    const page = await open(PAGE, { viewport: { width: 320, height: 640 } });
    await choose(page, small);
    await page.getByText('One inside the folder does not count').waitFor();
    await page.setInputFiles('input[type=file]', trustFile);
    expect(await verdict(page)).toContain(
      `105 of 106 bundles verified, 1 rejected (${basename(small)}/${MARKUP})`,
    );
    await expectNoMarkup(page);
    expect(await overflows(page)).toBe(false);
    await page.locator('summary').first().click();
    await page.getByRole('button', { name: 'Remove this file' }).click();
    expect(await verdict(page)).toMatch(/^Verified \(SIMULATED\) 105 of 105/);
  },
  SLOW,
);

it('the page keeps no verdict beside a dropped folder', async () => {
  const page = await open(PAGE);
  await page.setInputFiles('input[type=file]', [trustFile, ...paths.slice(0, 2)]);
  expect(await verdict(page)).toMatch(/^Verified/);
  await drop(page, scratch.folder());
  await page.getByText('it is a folder').waitFor();
  expect(await verdict(page)).toMatch(/^Could not check/);
});
