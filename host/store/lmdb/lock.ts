import { closeSync, openSync } from 'node:fs';
import koffi from 'koffi';
import { ServiceError } from '../../../protocol/errors.js';

const LOCK_EX = 2;
const LOCK_NB = 4;

const flock: (fd: number, operation: number) => number = koffi
  .load(null)
  .func('int flock(int fd, int operation)');

/**
 * Gives the function that releases the lock. The kernel releases it too when the process dies,
 * so a crash leaves nothing to clean up.
 */
export function lockWriter(path: string): () => void {
  const fd = openSync(path, 'a', 0o600);
  if (flock(fd, LOCK_EX | LOCK_NB) === 0) return () => closeSync(fd);
  const errno = koffi.errno();
  closeSync(fd);
  if (errno !== koffi.os.errno.EWOULDBLOCK) throw new Error(`flock failed with errno ${errno}`);
  throw new ServiceError(
    'STORE_CONFLICT',
    `another process holds ${path}; relays can share a log only on PostgreSQL`,
  );
}
