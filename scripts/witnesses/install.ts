// The Go programs that judge the witnessed log. The product needs none of them.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { toHex, utf8 } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { ROOT } from '../daemon.js';

const GO = 'go-nocgo=1.26.3';
/** One `go install` takes the programs of one module. */
const MODULES = [
  ['sigsum-witness', 'sigsum-key'].map((name) => `sigsum.org/sigsum-go/cmd/${name}@v0.14.1`),
  ['litewitness', 'witnessctl'].map((name) => `filippo.io/torchwood/cmd/${name}@v0.6.1`),
  ['github.com/transparency-dev/tessera/cmd/fsck@v1.0.4'],
];

/** Gives a program's path, after building all of them into .cache on first use. */
export function goProgram(name: string): string {
  const pins = toHex(sha256(utf8(`${GO} ${MODULES}`))).slice(0, 12);
  const folder = process.env.AIRLOCK_GO_PROGRAMS || join(ROOT, `.cache/witnesses-${pins}`);
  if (!existsSync(folder)) install(folder);
  return join(folder, name);
}

/** The folder appears whole, so two test files that get here together both end up with it. */
function install(folder: string): void {
  mkdirSync(join(ROOT, '.cache'), { recursive: true });
  const work = mkdtempSync(join(ROOT, '.cache/go-'));
  const [prefix, bin] = [join(work, 'go'), join(work, 'bin')];
  const env = { ...process.env, GOBIN: bin, GOROOT: '', GOTOOLCHAIN: 'local', CGO_ENABLED: '0' };
  const run = (command: string, ...args: string[]): void =>
    void execFileSync(command, args, { env, cwd: work, stdio: ['ignore', 2, 2] });
  try {
    run(
      'micromamba',
      'create',
      '--yes',
      '--quiet',
      `--prefix=${prefix}`,
      '--channel=conda-forge',
      GO,
    );
    // With -trimpath, Go's build cache serves a toolchain in any folder.
    for (const programs of MODULES)
      run(join(prefix, 'bin/go'), 'install', '-trimpath', ...programs);
    renameSync(bin, folder);
  } catch (cause) {
    if (existsSync(folder)) return;
    const advice = `install micromamba, or set AIRLOCK_GO_PROGRAMS to a folder with ${MODULES.flat().join(', ')}`;
    throw new Error(`cannot build the witnesses; ${advice}`, { cause });
  } finally {
    rmSync(work, { recursive: true, force: true });
  }
}
