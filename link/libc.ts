// The system calls that Node lacks. Only vsock and the Nitro driver load this file.
import { constants } from 'node:os';
import koffi from 'koffi';

const library = koffi.load(null);

/** An error such as Node's own, from the `errno` that `syscall` left. */
export function systemError(syscall: string, errno: number): NodeJS.ErrnoException {
  // Not util.getSystemErrorName, which does not know EINPROGRESS.
  const code =
    Object.entries(constants.errno).find(([, value]) => value === errno)?.[0] ?? `errno ${errno}`;
  return Object.assign(new Error(`${syscall} ${code}`), { code, syscall });
}

/** Binds a C function that reports failure as -1, and throws in its place. */
function bind<Args extends (number | ArrayBufferView)[]>(
  name: string,
  ...parameters: string[]
): (...args: Args) => number {
  const call = library.func(name, 'int', parameters);
  return (...args) => {
    const result: number = call(...args);
    if (result === -1) throw systemError(name, koffi.errno());
    return result;
  };
}

type Memory = ArrayBufferView;

/** None of these blocks, on a descriptor that is non-blocking. */
export const libc = {
  socket: bind<[number, number, number]>('socket', 'int', 'int', 'int'),
  bind: bind<[number, Memory, number]>('bind', 'int', 'void *', 'uint'),
  listen: bind<[number, number]>('listen', 'int', 'int'),
  connect: bind<[number, Memory, number]>('connect', 'int', 'void *', 'uint'),
  poll: bind<[Memory, number, 0]>('poll', 'void *', 'ulong', 'int'),
  getsockname: bind<[number, Memory, Memory]>('getsockname', 'int', 'void *', 'void *'),
  getsockopt: bind<[number, number, number, Memory, Memory]>(
    'getsockopt',
    'int',
    'int',
    'int',
    'void *',
    'void *',
  ),
  dup3: bind<[number, number, number]>('dup3', 'int', 'int', 'int'),
  close: bind<[number]>('close', 'int'),
};

const ioctlCall = library.func('ioctl', 'int', ['int', 'ulong', 'void *']);

/** Runs on the thread pool, since a device may be slow. Keeps `argument` alive until it is done. */
export function ioctl(fd: number, request: number, argument: Memory): Promise<void> {
  return new Promise((resolve, reject) => {
    ioctlCall.async(fd, request, argument, (error: unknown, result: number) => {
      if (error) reject(error);
      else if (result === -1) reject(systemError('ioctl', koffi.errno()));
      else resolve();
    });
  });
}

export function addressOf(memory: Memory): bigint {
  return koffi.address(memory);
}
