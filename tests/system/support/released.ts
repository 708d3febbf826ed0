// Builds the first release from this repository's history.
import { createHash } from 'node:crypto';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../support/data.js';
import { run } from './programs.js';

const COMMIT = 'ab482eca187ebf4c7c8292ec5761690551dfef8e';

/** Gives the path of the built tree, under `folder`. */
export async function buildRelease(folder) {
  const tree = join(folder, 'released');
  mkdirSync(tree);
  const archive = join(folder, 'released.tar');
  await run('git', ['archive', '--output', archive, COMMIT], { cwd: await history(folder) });
  await run('tar', ['-xf', archive, '-C', tree]);
  // Node looks in the tree first, and then here.
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  const installed = lockedPackages(ROOT);
  for (const [path, locked] of Object.entries(lockedPackages(tree)))
    if (path !== '' && installed[path]?.version !== locked.version)
      await install(tree, path, locked);
  await run(process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc')], { cwd: tree });
  return tree;
}

/** A repository that has the commit. A shallow clone is left as it is. */
export async function history(folder, repository = ROOT) {
  const git = (cwd, ...args) => run('git', args, { cwd });
  try {
    await git(repository, 'cat-file', '-e', `${COMMIT}^{commit}`);
    return repository;
  } catch {}
  try {
    const origin = (await git(repository, 'remote', 'get-url', 'origin')).trim();
    await git(folder, 'init', '--quiet', '--bare', 'history');
    await git(join(folder, 'history'), 'fetch', '--quiet', '--depth=1', origin, COMMIT);
    return join(folder, 'history');
  } catch (cause) {
    const remedy = 'use a full clone, or run `git fetch --unshallow`';
    throw new Error(
      `neither this clone nor its origin gives the released commit ${COMMIT}; ${remedy}`,
      { cause },
    );
  }
}

function lockedPackages(tree) {
  return JSON.parse(readFileSync(join(tree, 'package-lock.json'), 'utf8')).packages;
}

async function install(tree, path, { version, integrity }) {
  const cwd = join(tree, path);
  mkdirSync(cwd, { recursive: true });
  const spec = `${path.split('node_modules/').at(-1)}@${version}`;
  const packed = (await run('npm', ['pack', '--silent', '--ignore-scripts', spec], { cwd })).trim();
  const digest = createHash('sha512')
    .update(readFileSync(join(cwd, packed)))
    .digest('base64');
  if (`sha512-${digest}` !== integrity) throw new Error(`${spec} is not what the release locked`);
  await run('tar', ['-xf', packed, '--strip-components=1'], { cwd });
}
