// The page in examples/browser, served from another origin than the relay's.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { build } from 'esbuild';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { startDaemon } from '../../support/cli.js';
import { ROOT } from '../../support/data.js';
import { useScratch } from '../../support/scratch.js';
import { useBrowser, verdict } from '../support/browser.js';

const EXAMPLE = join(ROOT, 'examples/browser');
const scratch = useScratch();
const open = useBrowser();
const files = {};
let listed;
let unlisted;
let dev;

async function serve() {
  const server = createServer(({ url }, response) => {
    const type = url.endsWith('.js') ? 'text/javascript' : 'text/html';
    response.writeHead(200, { 'Content-Type': type }).end(files[url]);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { server, url: `http://127.0.0.1:${server.address().port}/` };
}

beforeAll(async () => {
  [listed, unlisted] = [await serve(), await serve()];
  const data = scratch.folder();
  // As a user would copy it from the address bar, with the slash.
  const cors = ['--cors', listed.url, '--cors', 'https://app.example'];
  dev = await startDaemon(['dev', '--port=0', `--data=${data}`, ...cors]);
  const { outputFiles } = await build({
    entryPoints: [join(EXAMPLE, 'main.js')],
    alias: { 'airlock-tee-client': join(ROOT, 'dist/client/index.js') },
    bundle: true,
    write: false,
    format: 'esm',
  });
  files['/'] = readFileSync(join(EXAMPLE, 'index.html'));
  files['/app.js'] = outputFiles[0].text;
  files['/trust.json'] = readFileSync(join(data, 'trust.json'));
});
afterAll(async () => {
  for (const { server } of [listed, unlisted]) server.close();
  await dev?.stop();
});

async function classifyFrom({ url }) {
  const page = await open(url);
  await page.getByLabel('Relay').fill(dev.url);
  await page.getByRole('button').click();
  return verdict(page);
}

it('gets a verified answer across origins', async () => {
  expect(await classifyFrom(listed)).toBe('Verified (SIMULATED): spam');
});

it('gets none from an origin that is not listed', async () => {
  expect(await classifyFrom(unlisted)).toMatch(/^No answer: RELAY_UNREACHABLE/);
});
