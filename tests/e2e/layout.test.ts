import { spawnSync } from 'node:child_process';
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createContext, runInContext } from 'node:vm';
import { build } from 'esbuild';
import { expect, it } from 'vitest';
import { serializeBundle } from '../../protocol/bundle.js';
import { serializeTrust } from '../../verifier/trust.js';
import { ROOT } from '../support/data.js';
import { writeFiles } from '../support/models.js';
import { forgeBundle, forgeEnclave, trust } from '../support/proofs.js';
import { useScratch } from '../support/scratch.js';

const scratch = useScratch();
const MAY_IMPORT = {
  protocol: [],
  link: ['protocol'],
  verifier: ['protocol'],
  enclave: ['protocol', 'link'],
  client: ['protocol', 'verifier'],
  web: ['protocol', 'verifier', 'client'],
  packager: ['protocol', 'enclave'],
  host: ['protocol', 'link', 'verifier'],
};

it('lints away every import that points the wrong way, and no other', () => {
  const folder = scratch.folder();
  copyFileSync(join(ROOT, 'biome.json'), join(folder, 'biome.json'));
  const forbidden = [];
  for (const [from, allowed] of Object.entries(MAY_IMPORT)) {
    mkdirSync(join(folder, from));
    for (const to of [...Object.keys(MAY_IMPORT), 'simulator', 'cli'].filter(
      (name) => name !== from,
    )) {
      writeFileSync(join(folder, from, `${to}.ts`), `export { a } from '../${to}/a.js';\n`);
      if (!allowed.includes(to)) forbidden.push(`${from}/${to}.ts`);
    }
  }
  const flags = ['--vcs-enabled=false', '--reporter=github', '--max-diagnostics=none'];
  const { stdout } = spawnSync(join(ROOT, 'node_modules/.bin/biome'), ['lint', ...flags], {
    cwd: folder,
    encoding: 'utf8',
  });
  const flagged = [...stdout.matchAll(/noRestrictedImports,file=.*?(\w+\/\w+\.ts)/g)].map(
    ([, file]) => file,
  );
  expect(flagged.sort()).toEqual(forbidden.sort());
});

it.each([
  ['files', { 'cli/a.ts': './b.js', 'cli/b.ts': './a.js' }, 'noImportCycles'],
  [
    'parts of a folder',
    { 'host/log/a.ts': '../policy/b.js', 'host/policy/c.ts': '../log/d.js' },
    'host/log/a.ts imports',
  ],
])('lints away a circle between %s, even of types alone', (_, imports, complaint) => {
  const folder = scratch.folder();
  const source = (path) => `import type { A } from '${path}';\n\nexport type B = A[];\n`;
  writeFiles(
    folder,
    Object.fromEntries(Object.entries(imports).map(([file, path]) => [file, source(path)])),
  );
  copyFileSync(join(ROOT, 'biome.json'), join(folder, 'biome.json'));
  const options = { cwd: folder, encoding: 'utf8' };
  const runs = [
    spawnSync(join(ROOT, 'node_modules/.bin/biome'), ['lint', '--vcs-enabled=false'], options),
    spawnSync(process.execPath, [join(ROOT, 'scripts/layers.mjs')], options),
  ];
  expect(runs.filter(({ status }) => status === 1).map(({ stderr }) => stderr)).toEqual([
    expect.stringContaining(complaint),
  ]);
});

it("verifies a bundle with only a browser's globals", async () => {
  const outfile = join(scratch.folder(), 'verifier.js');
  const entryPoints = [join(ROOT, 'dist/client/index.js')];
  await build({ entryPoints, outfile, bundle: true, platform: 'browser', globalName: 'airlock' });
  const bundle = await forgeBundle(await forgeEnclave());
  const browser = createContext({
    TextEncoder,
    TextDecoder,
    URL,
    atob,
    btoa,
    crypto,
    Uint8Array,
    ArrayBuffer,
  });
  runInContext(readFileSync(outfile, 'utf8'), browser);
  const { verifyBundle, parseTrust } = browser.airlock;
  const verify = (proof) => verifyBundle(serializeBundle(proof), parseTrust(serializeTrust(trust)));
  expect((await verify(bundle)).code).toBe(null);
  expect((await verify({ ...bundle, response: bundle.request })).code).toBe(
    'RESPONSE_HASH_MISMATCH',
  );
});
