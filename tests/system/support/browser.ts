import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { launchChromium } from '../../../scripts/web/chromium.js';

/** Would add an element and run a script if it were ever read as markup. */
export const MARKUP = '"><img src=x onerror=alert(1)><b id="planted">';

/** Call it at the top of a test file. A page that throws, or breaks its own policy, fails its test. */
export function useBrowser() {
  let browser;
  beforeAll(async () => {
    browser = await launchChromium();
  });
  afterAll(() => browser?.close());

  return async (url, options = {}) => {
    const page = await browser.newPage(options);
    const requests = [];
    const faults = [];
    page.on('request', (request) => requests.push(`${request.method()} ${request.url()}`));
    page.on('pageerror', (error) => faults.push(error.message));
    page.on(
      'console',
      (line) => /Security Policy|Trusted/.test(line.text()) && faults.push(line.text()),
    );
    onTestFinished(async () => {
      await page.close();
      expect(faults).toEqual([]);
    });
    await page.goto(url);
    return Object.assign(page, { requested: requests, faults });
  };
}

/** The text of the status element, once the page has stopped working. */
export const verdict = (page) =>
  page
    .getByRole('status')
    .filter({ hasNotText: /^Checking/ })
    .textContent();

export const overflows = (page) =>
  page.evaluate(() => document.documentElement.scrollWidth > window.innerWidth);

export async function expectNoMarkup(page) {
  expect(await page.locator('img, #planted').count()).toBe(0);
}

/** The browser must refuse markup, and any script that the build did not put there. */
export async function expectStrictPolicy(page) {
  const policy = await page.locator('meta[http-equiv]').getAttribute('content');
  expect(policy).toMatch(/^default-src 'none'; script-src 'sha256-\S+'; style-src 'sha256-\S+';/);
  expect(policy).not.toMatch(/unsafe|\*|https?:|data:/);
  await expect(
    page.evaluate(() => document.body.insertAdjacentHTML('beforeend', '<b>')),
  ).rejects.toThrow(/TrustedHTML/);
  await expect.poll(() => page.faults.splice(0)).not.toEqual([]);
}
