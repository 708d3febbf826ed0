// airlock-tee-client, packed and installed outside the checkout.
import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { COMMANDS } from '../../../cli/catalogue.js';
import { isInClient } from '../../../cli/client-catalogue.js';
import { textRequest } from '../../../client/index.js';
import { lockWriter } from '../../../host/store/lmdb/lock.js';
import { serializeTrust } from '../../../verifier/trust.js';
import { airlock, airlockJson, startDaemon } from '../../support/cli.js';
import { ROOT } from '../../support/data.js';
import { writeFiles } from '../../support/models.js';
import { useScratch } from '../../support/scratch.js';
import { SPAM_MODEL, testStack } from '../../support/stack.js';
import { run } from '../support/user.js';

const NAME = 'airlock-tee-client';
const scratch = useScratch();
const full = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
let app;
let installed;
let stack;
let user;
let relay;

beforeAll(async () => {
  app = writeFiles(scratch.folder(), { 'package.json': '{}' });
  await run(ROOT, 'npm', 'run', 'pack:client', '--', '--pack-destination', app);
  await run(app, 'npm', 'install', '--offline', `./${NAME}-${full.version}.tgz`);
  installed = join(app, 'node_modules', NAME);
  stack = await testStack(scratch.folder());
  writeFiles(app, { 'trust.json': serializeTrust(stack.trust) });
  user = { cwd: app, main: join(app, 'node_modules/.bin/airlock') };
  relay = [stack.url, '--trust', 'trust.json'];
});
afterAll(() => stack?.close());

it('takes under 8 MB, with no addon and no install script', async () => {
  expect(Number.parseInt(await run(app, 'du', '-sk', 'node_modules'), 10) * 1024).toBeLessThan(8e6);
  const files = readdirSync(join(app, 'node_modules'), { recursive: true });
  expect(files.filter((name) => /\.(?:node|wasm|gyp)$/.test(name))).toEqual([]);
  expect(readFileSync(join(app, 'package-lock.json'), 'utf8')).not.toContain('hasInstallScript');
  for (const page of ['verify', 'chat'])
    expect(existsSync(join(installed, `dist/${page}.html`))).toBe(true);
});

it('is a sound tree to npm, also from a lock file', async () => {
  await run(app, 'npm', 'ci', '--offline');
  expect(await run(app, 'npm', 'ls', '--all')).not.toMatch(/invalid|extraneous/);
});

it('calls, verifies and audits, and rejects a forgery', async () => {
  const status = async (...args) => (await airlock(args, user)).status;
  expect(await status('infer', ...relay, '--text=hi', '--bundle=proof.json')).toBe(0);
  expect(await status('verify', 'proof.json', '--trust=trust.json')).toBe(0);
  expect(await status('audit', ...relay)).toBe(0);
  expect(await status('monitor', ...relay, '--state=log.state')).toBe(0);
  expect(await status('measure', '--model', SPAM_MODEL)).toBe(0);
  const proof = JSON.parse(readFileSync(join(app, 'proof.json'), 'utf8'));
  const receipt = Buffer.from(proof.receipt, 'base64');
  receipt[receipt.length - 40] ^= 1;
  writeFiles(app, {
    'bad.json': JSON.stringify({ ...proof, receipt: receipt.toString('base64') }),
  });
  expect(await status('verify', 'bad.json', '--trust=trust.json')).toBe(1);
});

it("proxies, and holds its state with the full package's lock until it dies", async () => {
  const proxy = await startDaemon(['proxy', ...relay, '--port=0', '--state=state'], user);
  onTestFinished(() => proxy.stop());
  const response = await fetch(`${proxy.url}/v2/models/spam-classifier/infer`, {
    method: 'POST',
    body: JSON.stringify(textRequest(['hello'])),
  });
  expect(response.headers.get('Airlock-Verified')).toBe('SIMULATED');

  const lock = join(app, 'state.lock');
  const module = pathToFileURL(join(installed, 'dist/cli/io/plain-lock.js'));
  const script = `(await import('${module}')).lockWriter(process.argv[1])`;
  const rival = () => spawnSync(process.execPath, ['--input-type=module', '-e', script, lock]);
  expect(() => lockWriter(lock)).toThrow(/another process/);
  expect(String(rival().stderr)).toContain('another process');
  await proxy.stop('SIGKILL');
  expect(rival().status).toBe(0);
});

it('does not go on unlocked where flock is missing', async () => {
  const args = ['infer', ...relay, '--text=hi', '--state=other'];
  const result = await airlockJson(args, { ...user, env: { PATH: app } });
  expect(result).toMatchObject({ status: 2, code: 'STATE_INVALID' });
});

it('has all that its commands and its worker import', async () => {
  const files = COMMANDS.filter(isInClient).map(([words]) => words.replaceAll(' ', '-'));
  const imports = files.map((name) => `await import('./dist/cli/commands/${name}.js');`);
  const script = `${imports.join('')} console.log('loaded');`;
  expect(await run(installed, process.execPath, '--input-type=module', '-e', script)).toBe(
    'loaded\n',
  );
  expect(existsSync(join(installed, full.imports['#audit-worker']))).toBe(true);
});

it('says where the rest is, and hands over if that is installed too', async () => {
  for (const args of [
    ['dev', '--port=0'],
    ['policy', 'check', '--help'],
    ['measure', '--model=hf:a/b'],
  ]) {
    const { status, stderr } = await airlock(args, user);
    expect([status, stderr]).toEqual([2, expect.stringContaining('package airlock-tee')]);
  }
  symlinkSync(ROOT, join(app, 'node_modules/airlock-tee'));
  onTestFinished(() => rmSync(join(app, 'node_modules/airlock-tee')));
  const { status, stdout } = await airlock(['dev', '--help'], user);
  expect([status, stdout]).toEqual([0, expect.stringContaining('--cors')]);
  expect((await airlock(['relay'], user)).status).toBe(2);
});

it('has each subpath, with types', async () => {
  const subpaths = Object.keys(full.exports).filter((path) => !path.endsWith('.json'));
  writeFiles(app, {
    'typed.mts': `
      ${subpaths.map((path, at) => `export * as part${at} from '${NAME}${path.slice(1)}';`).join('\n')}
      import { createClient } from '${NAME}';
      const client = createClient({ url: '${stack.url}', trust: ${serializeTrust(stack.trust).replace(/^|$/g, '`')} });
      // @ts-expect-error A label is text.
      const label: number = (await client.classify('Claim your free prize')).label;
      console.log(label);`,
  });
  const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
  const flags = '--strict --module nodenext --target es2022 --skipLibCheck false'.split(' ');
  await run(app, process.execPath, tsc, ...flags, 'typed.mts');
  expect(await run(app, process.execPath, 'typed.mjs')).toBe('spam\n');
});

it('bundles for a browser', async () => {
  cpSync(join(ROOT, 'examples/browser/main.js'), join(app, 'main.js'));
  const options = { absWorkingDir: app, entryPoints: ['main.js'], bundle: true, write: false };
  expect((await build({ ...options, format: 'esm' })).outputFiles[0].text).not.toContain('"node:');
});
