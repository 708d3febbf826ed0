// The files that `verify` is to check: those that are named, and all that lie in a named folder.
import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { InputError, messageOf } from '../../protocol/errors.js';
import type { BundleFile } from '../../verifier/bundles.js';
import { readText } from './input.js';

export async function isFolder(path: string): Promise<boolean> {
  return path !== '-' && (await stat(path).catch(() => undefined))?.isDirectory() === true;
}

/** No name or ending is left out. Only a copy of the trust file is, and `passOver` hears of it. */
export async function* bundleFiles(
  paths: readonly string[],
  trustText: string,
  passOver: (file: string) => void,
): AsyncGenerator<BundleFile> {
  for (const path of paths) {
    const inFolder = await isFolder(path);
    let found = false;
    for (const file of inFolder ? await filesIn(path) : [path]) {
      const text = inFolder ? readRegular(file) : readText(file);
      // A failure to read is reported in the file's row.
      if ((await text.catch(() => undefined)) === trustText) passOver(file);
      else {
        found = true;
        yield { file, read: () => text };
      }
    }
    if (inFolder && !found)
      yield { file: path, read: () => Promise.reject(unreadable(path, 'it holds no bundle')) };
  }
}

/** A link to a folder is not followed, since it could lead in a circle. It fails as unreadable. */
async function filesIn(folder: string): Promise<string[]> {
  const entries = await readdir(folder, { withFileTypes: true }).catch((cause: unknown) => {
    throw unreadable(folder, messageOf(cause));
  });
  const lists: string[][] = [];
  for (const entry of entries) {
    // With a folder of ".", a file called "-" would otherwise mean standard input.
    const path = join(folder, entry.name).replace(/^-$/, './-');
    lists.push(entry.isDirectory() ? await filesIn(path) : [path]);
  }
  return lists.flat().sort();
}

/** Opening a pipe would wait for ever. */
async function readRegular(file: string): Promise<string> {
  const found = await stat(file).catch(() => undefined);
  if (found && !found.isFile()) throw unreadable(file, 'it is not a regular file');
  return readText(file);
}

function unreadable(path: string, reason: string): InputError {
  return new InputError('FILE_UNREADABLE', `cannot read ${path}: ${reason}`);
}
