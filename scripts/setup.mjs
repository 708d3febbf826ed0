// Installs the locked dependencies and compiles the source, each only when it is out of date.
// Plain JavaScript, because it runs before the compiler is installed.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import {
  chmodSync,
  existsSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const RUNTIME = 'node_modules/onnxruntime-node';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

/**
 * Output goes to standard error, which leaves standard output to the command that follows.
 * @param {string} command
 * @param {string[]} args
 * @returns {void}
 */
function run(command, args) {
  const { status, error } = spawnSync(command, args, { stdio: ['ignore', 2, 2] });
  if (status === 0) return;
  console.error(`setup: ${command} ${args.join(' ')} failed${error ? `: ${error.message}` : ''}`);
  process.exit(status ?? 1);
}

/**
 * Runs `step` unless `stamp` shows that it already ran on these very files.
 * @param {string} stamp
 * @param {string[]} inputs
 * @param {() => void} step
 * @returns {void}
 */
function whenChanged(stamp, inputs, step) {
  const hash = createHash('sha256');
  for (const file of inputs) hash.update(`${file}\0`).update(readFileSync(file));
  const digest = hash.digest('hex');
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === digest) return;
  step();
  writeFileSync(stamp, digest);
}

/** @returns {string[]} */
function sourceFiles() {
  /** @type {string[]} */
  const folders = JSON.parse(readFileSync('tsconfig.json', 'utf8')).include;
  return folders
    .filter(existsSync)
    .flatMap((folder) =>
      readdirSync(folder, { recursive: true, encoding: 'utf8' }).map((name) => join(folder, name)),
    )
    .filter((file) => /\.(?:ts|html|css)$/.test(file))
    .sort();
}

/**
 * onnxruntime-node's install script downloads CUDA libraries, which Airlock does not use, and fails
 * without internet. A package cannot switch that off for its users, so it bundles a copy without.
 * @returns {void}
 */
function dropRuntimeScripts() {
  const path = join(RUNTIME, 'package.json');
  const { scripts, ...manifest } = JSON.parse(readFileSync(path, 'utf8'));
  if (scripts === undefined) return;
  // Replaced, not edited: a package manager may have linked the file to its store.
  writeFileSync(`${path}.tmp`, `${JSON.stringify(manifest, null, 2)}\n`);
  renameSync(`${path}.tmp`, path);
}

// npm's `prepare` step passes --build-only. Unless it is packing, npm has just installed the dependencies.
const preparing = process.argv.includes('--build-only');
const packing = ['pack', 'publish'].includes(process.env.npm_command ?? '');
whenChanged('node_modules/.airlock-lock', ['package-lock.json'], () => {
  if (preparing && (!packing || existsSync('node_modules/typescript'))) return;
  console.error('Installing dependencies...');
  run('npm', [
    'ci',
    '--ignore-scripts',
    '--include=dev',
    '--no-audit',
    '--no-fund',
    '--no-dry-run',
  ]);
});

dropRuntimeScripts();
// Half of the package's size, and the enclave does not run on Windows.
if (preparing && process.platform !== 'win32')
  rmSync(join(RUNTIME, 'bin/napi-v6/win32'), { recursive: true, force: true });

whenChanged('dist/.sources', ['package-lock.json', 'tsconfig.json', ...sourceFiles()], () => {
  console.error('Building...');
  rmSync('dist', { recursive: true, force: true });
  run(process.execPath, ['node_modules/typescript/bin/tsc']);
  run(process.execPath, ['dist/scripts/web/main.js']);
  if (existsSync('dist/cli/main.js')) chmodSync('dist/cli/main.js', 0o755);
});
