// The relay's kind of lock, flock(2), with no addon. The kernel releases it when the process dies,
// and it also keeps out an `airlock` of the full package.
import { spawnSync } from 'node:child_process';
import { closeSync, constants, openSync } from 'node:fs';
import { errno } from '../../host/files.js';
import { InputError, ServiceError } from '../../protocol/errors.js';

const { O_CREAT, O_NONBLOCK, O_WRONLY } = constants;

/** Where open(2) itself takes the lock: O_EXLOCK, and libuv's UV_FS_O_EXLOCK. Node names neither. */
const LOCK_ON_OPEN: Partial<Record<NodeJS.Platform, number>> = {
  darwin: 0x20 | O_NONBLOCK,
  win32: 0x1000_0000,
};

/** Held until the process ends. Throws a ServiceError if another process holds it. */
export function lockWriter(path: string): void {
  const flags = LOCK_ON_OPEN[process.platform];
  if (flags === undefined ? lockByProgram(path) : lockOnOpen(path, flags)) return;
  throw new ServiceError('STORE_CONFLICT', `another process holds ${path}`);
}

function lockOnOpen(path: string, flags: number): boolean {
  try {
    openSync(path, O_WRONLY | O_CREAT | flags, 0o600);
    return true;
  } catch (error) {
    if (errno(error) === 'EAGAIN' || errno(error) === 'EBUSY') return false;
    throw error;
  }
}

/** The lock belongs to the open file, which this process keeps after flock(1) has ended. */
function lockByProgram(path: string): boolean {
  const fd = openSync(path, 'a', 0o600);
  const { status, stderr, error } = spawnSync('flock', ['-n', '3'], {
    stdio: ['ignore', 'ignore', 'pipe', fd],
  });
  if (status === 0) return true;
  closeSync(fd);
  if (status === 1 && stderr.length === 0) return false;
  const reason = error?.message ?? String(stderr).trim();
  const message = `cannot lock ${path}: --state needs the program flock, of util-linux or BusyBox (${reason})`;
  throw new InputError('STATE_INVALID', message);
}
