// Every example is compiled against the built package. One that imports a format's subpath, and
// needs no file or server, is also run; there a line `EXPRESSION; // => VALUE` is an assertion.
// The names that an example may leave undefined are in examples/declared.d.ts and examples/given.mjs.
import { spawnSync } from 'node:child_process';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import { ROOT } from '../support/data.js';
import { useScratch } from '../support/scratch.js';
import { given } from './examples/given.mjs';
import { publicFunctions } from './examples/read.js';

const HERE = join(ROOT, 'tests/surface/examples');
const IMPORT = /^\s*import\s[^'"]*['"]([^'"]+)['"];?/gm;
const PACKAGE = /^airlock-tee(?:-client)?(?:\/|$)/;

const scratch = useScratch();
const functions = await publicFunctions();
const importsOf = (code) => [...code.matchAll(IMPORT)].map(([, specifier]) => specifier);
let modules;

/** The key in `given` of an example that can run. */
function formatOf(code) {
  const formats = importsOf(code).map((specifier) => specifier.replace(PACKAGE, ''));
  const isOffline = !/\bfetch\b|:\/\/|FileSync/.test(code);
  return isOffline && formats.every((format) => format in given) ? formats[0] : undefined;
}

/** The example stands in a block, so that its own names hide the given ones. */
async function toModule(name, code) {
  const format = formatOf(code);
  if (format === undefined) return { name, text: code, runs: false };
  const names = Object.keys(await given[format](code));
  const body = code
    .replace(IMPORT, '')
    .replace(/^(.+); \/\/ => (.+)$/gm, 'deepStrictEqual($1, $2);');
  const text = `${code.match(IMPORT).join('')}
import { deepStrictEqual } from 'node:assert';
import { given } from './given/given.mjs';
const { ${names} } = await given.${format}(${given[format].length > 0 ? JSON.stringify(code) : ''});
{${body}}`;
  return { name, text, runs: true };
}

/** Writes the modules to a project that has the package installed, and runs Node there. */
function inProject(files, args) {
  const outer = scratch.folder();
  const cwd = join(outer, 'project');
  mkdirSync(join(cwd, 'node_modules'), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(outer, 'node_modules'));
  symlinkSync(HERE, join(cwd, 'given'));
  for (const name of ['airlock-tee', 'airlock-tee-client'])
    symlinkSync(ROOT, join(cwd, 'node_modules', name));
  for (const { name, text } of files) writeFileSync(join(cwd, name), text);
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { cwd, encoding: 'utf8' });
  return { status, stdout, stderr };
}

beforeAll(async () => {
  modules = await Promise.all(
    functions.flatMap(({ name, examples }) =>
      examples.map((code, index) => toModule(`${name}.${index + 1}.mjs`, code)),
    ),
  );
});

it('gives each public function an example that imports the package and uses the function', () => {
  const shows = (name, code) =>
    importsOf(code).some((specifier) => PACKAGE.test(specifier)) &&
    new RegExp(`\\b${name}\\b`).test(code.replace(IMPORT, ''));
  const lacking = functions.filter(({ name, examples }) => !examples.some((x) => shows(name, x)));
  expect(functions.map(({ name }) => name)).toContain('verifyBundle');
  expect(lacking.map(({ name }) => name)).toEqual([]);
});

it('compiles every example', async () => {
  const wrong = "import { leafCount } from 'airlock-tee/mmr';\nleafCount(1);";
  const files = [...modules, await toModule('wrong.mjs', wrong)];
  const { stdout } = inProject(files, [
    join(ROOT, 'node_modules/typescript/bin/tsc'),
    // Not strict: an example is short JavaScript, which need not rule out each null.
    ...'--noEmit --allowJs --checkJs --skipLibCheck --strict false'.split(' '),
    ...'--module nodenext --target es2023 --lib es2023 --types node --pretty false'.split(' '),
    'given/declared.d.ts',
    ...files.map(({ name }) => name),
  ]);
  expect(stdout.trim().split('\n')).toEqual([expect.stringMatching(/^wrong\.mjs.*'bigint'/)]);
});

it('runs the examples of the formats', async () => {
  const wrong = "import { leafCount } from 'airlock-tee/mmr';\nleafCount(3n); // => 3n";
  const files = [...modules.filter(({ runs }) => runs), await toModule('wrong.mjs', wrong)];
  const runner = `for (const name of process.argv.slice(1))
    await import('./' + name).catch((error) => console.error(name, JSON.stringify(error.message)));`;
  const names = files.map(({ name }) => name);
  const { status, stderr } = inProject(files, ['--input-type=module', '-e', runner, ...names]);
  expect(names).toContain('verifyInclusionReceipt.1.mjs');
  expect(stderr.trim().split('\n')).toEqual([expect.stringMatching(/^wrong\.mjs.*2n !== 3n/)]);
  expect(status).toBe(0);
});
