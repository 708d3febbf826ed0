import { execFile, execFileSync } from 'node:child_process';
import { copyFileSync, mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';

/** Gives standard output. A failure's message has the command's standard error. */
export async function run(command, args, options = {}) {
  const { stdout } = await promisify(execFile)(command, args, { maxBuffer: 1 << 28, ...options });
  return stdout;
}

export function which(name) {
  try {
    return execFileSync('sh', ['-c', 'command -v "$0"', name], { encoding: 'utf8' }).trim();
  } catch {
    throw new Error(`${name} is not installed; .ci/packages lists what the system tests need`);
  }
}

export function copyFile(source, target) {
  mkdirSync(dirname(target), { recursive: true });
  copyFileSync(source, target);
}

/** Copies under `root` the libraries of this machine that `binary` links to. */
export async function copyLibraries(binary, root) {
  for (const [, path] of (await run('ldd', [binary])).matchAll(/\s(\/(?:usr\/)?lib\S+) \(0x/g))
    copyFile(path, join(root, path));
}

export async function copyProgram(source, root, path) {
  copyFile(source, join(root, path));
  await copyLibraries(source, root);
}
