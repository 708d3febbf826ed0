// The Python stack that judges Airlock's answers. The product needs none of it.
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../daemon.js';

/** conda-forge's PyTorch, since PyPI's brings some gigabytes of CUDA. */
const CONDA_PACKAGES = ['python=3.12', 'pytorch-cpu=2.13.0', 'pip'];
const REQUIREMENTS = join(ROOT, 'scripts/reference/requirements.txt');

export const PYTHON_ENV: NodeJS.ProcessEnv = {
  ...process.env,
  ORT_DISABLE_TELEMETRY: '1',
  HF_HUB_DISABLE_TELEMETRY: '1',
  HF_HUB_DISABLE_PROGRESS_BARS: '1',
  PYTHONDONTWRITEBYTECODE: '1',
};

/** Gives the interpreter, after installing it into .cache on first use. */
export function python(): string {
  if (process.env.AIRLOCK_PYTHON) return process.env.AIRLOCK_PYTHON;
  const folder = join(ROOT, '.cache/python');
  const [interpreter, stamp] = [join(folder, 'bin/python'), join(folder, 'installed.txt')];
  const wanted = `${CONDA_PACKAGES.join('\n')}\n${readFileSync(REQUIREMENTS, 'utf8')}`;
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === wanted) return interpreter;

  const run = (command: string, ...args: string[]): void =>
    void execFileSync(command, args, { stdio: ['ignore', 2, 2] });
  rmSync(folder, { recursive: true, force: true });
  try {
    run(
      'micromamba',
      'create',
      '--yes',
      '--quiet',
      `--prefix=${folder}`,
      '--channel=conda-forge',
      ...CONDA_PACKAGES,
    );
  } catch (cause) {
    const advice = `install micromamba, or set AIRLOCK_PYTHON to a Python that has PyTorch and ${REQUIREMENTS}`;
    throw new Error(`cannot install the Python references; ${advice}`, { cause });
  }
  run(
    interpreter,
    '-m',
    'pip',
    'install',
    '--quiet',
    '--root-user-action=ignore',
    '-r',
    REQUIREMENTS,
  );
  writeFileSync(stamp, wanted);
  return interpreter;
}
