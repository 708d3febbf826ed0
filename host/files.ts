import { randomUUID } from 'node:crypto';
import {
  chmod,
  lchown,
  link,
  mkdir,
  open,
  readFile,
  realpath,
  rename,
  rm,
  stat,
} from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { InputError, messageOf } from '../protocol/errors.js';

export function errno(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

export async function readIfPresent(path: string): Promise<Uint8Array | undefined> {
  try {
    return await readFile(path);
  } catch (cause) {
    if (errno(cause) === 'ENOENT') return undefined;
    throw new InputError('FILE_UNREADABLE', `cannot read ${path}: ${messageOf(cause)}`, { cause });
  }
}

/** After a crash the file is whole, with either its old content or the new. */
export async function replaceFile(
  path: string,
  content: string | Uint8Array,
  mode: number = 0o644,
): Promise<void> {
  await publish(await destination(path), content, mode, rename);
}

/** The same, in a relay's folder. What root writes there is the folder's owner's, or the relay could not read it. */
export async function replaceOwnedFile(
  path: string,
  content: string | Uint8Array,
  mode: number = 0o644,
): Promise<void> {
  const { uid, gid } = await stat(dirname(path));
  if (process.getuid?.() !== 0 || uid === 0) return replaceFile(path, content, mode);
  // Not through a link: the relay could have aimed one at a file of root's.
  await publish(path, content, mode, async (from, to) => {
    await lchown(from, uid, gid);
    await rename(from, to);
  });
}

/** A rename would put a plain file in place of a link, a pipe or a device. */
export async function destination(path: string): Promise<string> {
  const found = await stat(path).catch(() => undefined);
  if (path === '' || path === '-' || (found && !found.isFile())) {
    throw new InputError('FILE_UNWRITABLE', `cannot write ${path}: it is not a file`);
  }
  return found ? realpath(path) : path;
}

/** Fails as `replaceFile` would, so that work whose result could not be saved is never started. */
export async function checkWritable(path: string): Promise<void> {
  await publish(await destination(path), '', 0o600, async () => {});
}

/** Gives the content of a file that only its owner may read, after creating it if there is none. */
export async function readOrCreateSecret(path: string, create: () => string): Promise<Uint8Array> {
  const existing = await readIfPresent(path);
  if (existing !== undefined) return makePrivate(path).then(() => existing);
  // link() never replaces, so of two processes that race, both end up with the first one's secret.
  await publish(path, create(), 0o600, (from, to) =>
    link(from, to).catch((error: unknown) => {
      if (errno(error) !== 'EEXIST') throw error;
    }),
  );
  return readFile(path);
}

/** A secret that was copied or unpacked often comes back readable by all. */
async function makePrivate(path: string): Promise<void> {
  if (((await stat(path)).mode & 0o077) === 0) return;
  await chmod(path, 0o600).catch((cause: unknown) => {
    const message = `other users can use ${path}, and its mode cannot be set to 0600`;
    throw new InputError('KEY_INVALID', `${message}: ${messageOf(cause)}`, { cause });
  });
}

/** Makes the folder's list of files durable. */
export async function syncFolder(path: string): Promise<void> {
  const folder = await open(path, 'r');
  await folder.sync().finally(() => folder.close());
}

/** Makes a folder that only its owner may enter, with any above it, and makes them durable. */
export async function makeFolder(path: string): Promise<void> {
  const whole = resolve(path);
  const first = await mkdir(whole, { recursive: true, mode: 0o700 });
  for (let made = whole; first && made.length >= first.length; made = dirname(made))
    await syncFolder(dirname(made));
}

async function publish(
  path: string,
  content: string | Uint8Array,
  mode: number,
  move: (from: string, to: string) => Promise<void>,
): Promise<void> {
  const draft = `${path}.${randomUUID()}.tmp`;
  try {
    await mkdir(dirname(path), { recursive: true });
    const file = await open(draft, 'wx', mode);
    await file
      .writeFile(content)
      .then(() => file.sync())
      .finally(() => file.close());
    await move(draft, path);
    await syncFolder(dirname(path));
  } catch (cause) {
    throw new InputError('FILE_UNWRITABLE', `cannot write ${path}: ${messageOf(cause)}`, { cause });
  } finally {
    await rm(draft, { force: true }).catch(() => {});
  }
}
