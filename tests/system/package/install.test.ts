// The package as its users get it. Nothing but npm's registry, or its cache, has to be in reach.
import { cpSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beforeAll, describe, expect, it } from 'vitest';
import { ROOT } from '../../support/data.js';
import { writeFiles } from '../../support/models.js';
import { useScratch } from '../../support/scratch.js';
import { run } from '../support/user.js';

const scratch = useScratch();
const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const SUBPATHS = Object.keys(manifest.exports)
  .filter((path) => !path.endsWith('.json'))
  .map((path) => manifest.name + path.slice(1));

const TYPED = `
${SUBPATHS.map((path, at) => `export * as part${at} from '${path}';`).join('\n')}
import { createClient } from 'airlock-tee';
import { type Bundle, parseBundle } from 'airlock-tee/bundle';
import { parseReceipt, validateClaims } from 'airlock-tee/air';
import { parseTrust, verifyBundle } from 'airlock-tee/verifier';

export async function check(proof: string, trust: string): Promise<[boolean, string]> {
  const bundle: Bundle = parseBundle(proof);
  const { model_id } = validateClaims(parseReceipt(bundle.receipt).claims);
  return [(await verifyBundle(bundle, parseTrust(trust))).ok, model_id];
}

export async function score(trust: string): Promise<string> {
  // @ts-expect-error A score is a number.
  return (await createClient({ url: '', trust }).classify('')).score;
}
`;

const USE = `
import { readFileSync } from 'node:fs';
import { check } from './typed.mjs';
const files = ['bundle', 'trust'].map((name) => readFileSync('airlock-demo/' + name + '.json', 'utf8'));
console.log(JSON.stringify(await check(...files)));
`;

const LOADED = `
import 'airlock-tee/verifier';
console.log(process.report.getReport().sharedObjects.join('\\n'));
`;

let source;

// The working tree as a repository of its own, with nothing installed and nothing built.
beforeAll(async () => {
  source = scratch.folder();
  const files = await run(
    ROOT,
    'git',
    'ls-files',
    '-z',
    '--cached',
    '--others',
    '--exclude-standard',
  );
  for (const name of files.split('\0').filter((name) => name && existsSync(join(ROOT, name)))) {
    cpSync(join(ROOT, name), join(source, name));
  }
  await run(source, 'git', 'init');
  await run(source, 'git', 'add', '--all');
  await run(
    source,
    'git',
    '-c',
    'user.name=Test',
    '-c',
    'user.email=test@example.invalid',
    'commit',
    '-m',
    'Test',
  );
});

async function tarball() {
  await run(source, 'npm', 'pack');
  return join(source, `${manifest.name}-${manifest.version}.tgz`);
}

describe.each([
  ['the packed tarball', tarball],
  ['a git URL', () => `git+${pathToFileURL(source)}`],
])('installed from %s', (_, locate) => {
  let app;
  let installed;
  let demo;
  beforeAll(async () => {
    app = scratch.folder();
    installed = join(app, 'node_modules', manifest.name);
    await run(app, 'npm', 'install', await locate());
    demo = await run(app, 'npx', '--no', 'airlock', 'demo');
  });

  it('runs the demo', async () => {
    expect(demo).toMatch(/^Verified \(SIMULATED\)$.*^Rejected/ms);
    expect(await run(app, 'npx', '--no', '--', 'airlock', '--version')).toBe(
      `${manifest.version}\n`,
    );
  });

  it('has no script that downloads', () => {
    const runtime = readFileSync(join(installed, 'node_modules/onnxruntime-node/package.json'));
    expect(JSON.parse(runtime)).not.toHaveProperty('scripts');
  });

  it("has working imports, whose types need nothing of Node's", async () => {
    writeFiles(app, { 'typed.mts': TYPED, 'use.mjs': USE });
    const flags = [
      '--strict',
      '--module',
      'nodenext',
      '--target',
      'es2022',
      '--skipLibCheck',
      'false',
    ];
    await run(
      app,
      process.execPath,
      join(ROOT, 'node_modules/typescript/bin/tsc'),
      ...flags,
      'typed.mts',
    );
    expect(JSON.parse(await run(app, process.execPath, 'use.mjs'))).toEqual([
      true,
      'spam-classifier',
    ]);
  });

  it('loads no inference runtime or database with the verifier', async () => {
    const libraries = await run(app, process.execPath, '--input-type=module', '-e', LOADED);
    expect(libraries).toContain('sodium');
    expect(libraries).not.toMatch(/onnx|lmdb|koffi/);
  });

  it('has all that each command imports', async () => {
    const folder = join(installed, 'dist/cli/commands');
    const imports = readdirSync(folder)
      .filter((name) => name.endsWith('.js'))
      .map((name) => `await import(${JSON.stringify(pathToFileURL(join(folder, name)))});`);
    const script = `${imports.join('')} console.log('loaded');`;
    expect(await run(app, process.execPath, '--input-type=module', '-e', script)).toBe('loaded\n');
  });
});
