// Makes docs/images/verify.png: the standalone page with the demo's proof.
import { execFileSync } from 'node:child_process';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { launchChromium } from './chromium.js';

const MARGIN = 16;

const browser = await launchChromium();
const out = await mkdtemp(join(tmpdir(), 'airlock-'));
try {
  execFileSync(process.execPath, ['dist/cli/main.js', 'demo', '--out', out]);
  const page = await browser.newPage({ viewport: { width: 864, height: 2000 } });
  await page.goto(pathToFileURL('dist/verify.html').href);
  await page.setInputFiles('input', [join(out, 'bundle.json'), join(out, 'trust.json')]);
  await page
    .getByRole('status')
    .filter({ hasText: /^Verified/ })
    .waitFor();
  const first = await page.locator('.result').boundingBox();
  const last = await page.locator('.chain').boundingBox();
  if (!first || !last) throw new Error('the page shows no report');
  const y = first.y - MARGIN;
  const clip = { x: 0, y, width: 864, height: last.y + last.height + MARGIN - y };
  await page.screenshot({ path: 'docs/images/verify.png', clip });
} finally {
  await browser.close();
  await rm(out, { recursive: true, force: true });
}
