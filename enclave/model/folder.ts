// Reads files from a model's folder.
import { open, readdir, realpath, stat } from 'node:fs/promises';
import { basename, isAbsolute, join, relative, sep } from 'node:path';

const READ_STEP_BYTES = 1 << 30;
/** Hugging Face's cache keeps each revision as a folder of links, at models--ORG--NAME/snapshots/COMMIT. */
const SNAPSHOT =
  /^(.*[\\/]models--(?:[^\\/]*--)?([^\\/]+))[\\/]snapshots[\\/][\da-f]{40}([\\/].*)?$/;

/** The folder's name, or for a snapshot in the hub's cache the repository's. */
export function folderName(folder: string): string {
  const [, , name, below] = SNAPSHOT.exec(folder) ?? [];
  return name === undefined || below ? basename(folder) : name;
}

/** A graph chooses these names and can put the bytes in its output, so no link may lead out. */
export async function readInside(folder: string, name: string): Promise<Uint8Array> {
  const path = await realpath(join(folder, name)).catch(ifMissing(undefined));
  if (path === undefined) throw new Error(`its external data file ${name} is missing`);
  const real = await realpath(folder);
  if (isInside(real, path) || (await isOwnBlob(real, path))) return readWhole(path);
  throw new Error(
    `its external data file ${name} is a link that leads outside the model's folder; copy the file in`,
  );
}

/** A repository's blobs are its own files. Newer clients link them on to a store that all share. */
async function isOwnBlob(folder: string, path: string): Promise<boolean> {
  const repository = SNAPSHOT.exec(folder)?.[1];
  if (repository === undefined) return false;
  const blobs = join(repository, 'blobs');
  if (isInside(blobs, path)) return true;
  if (!isInside(join(repository, '..', 'blobs'), path)) return false;
  const names = await readdir(blobs).catch(ifMissing([]));
  const targets = await Promise.all(
    names.map((name) => realpath(join(blobs, name)).catch(ifMissing(''))),
  );
  return targets.includes(path);
}

function isInside(folder: string, path: string): boolean {
  const way = relative(folder, path);
  return way.split(sep)[0] !== '..' && !isAbsolute(way);
}

/** `readFile` stops at 2 GiB, and would wait for ever on a pipe. */
export async function readWhole(path: string): Promise<Uint8Array> {
  const found = await stat(path);
  if (!found.isFile()) throw new Error(`${path} is not a regular file`);
  const bytes = new Uint8Array(found.size);
  const file = await open(path);
  try {
    for (let at = 0; at < bytes.length; ) {
      const { bytesRead } = await file.read(bytes.subarray(at, at + READ_STEP_BYTES));
      if (bytesRead === 0) throw new Error(`${path} shrank while it was read`);
      at += bytesRead;
    }
    return bytes;
  } finally {
    await file.close();
  }
}

export function ifMissing<T>(fallback: T): (error: NodeJS.ErrnoException) => T {
  return (error) => {
    if (error.code === 'ENOENT' || error.code === 'ENOTDIR') return fallback;
    throw error;
  };
}
