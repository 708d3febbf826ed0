import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { run } from './programs.js';

/** Installs `name=version` from conda-forge, for any user to run. Gives the prefix. */
export async function installConda(folder, pinned) {
  const prefix = join(folder, 'conda');
  const flags = ['--yes', '--quiet', '--override-channels', '--channel=conda-forge'];
  const create = ['micromamba', 'create', ...flags, `--prefix=${prefix}`, pinned];
  await run('sh', ['-c', 'umask 022; exec "$@"', 'sh', ...create]);
  chmodSync(folder, 0o755);
  return prefix;
}
