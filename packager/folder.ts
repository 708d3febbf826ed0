// Writes the folder that an enclave loads.
import { copyFile, link, mkdir, readdir, realpath, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { type ModelFiles, readModel } from '../enclave/model/files.js';
import { ifMissing } from '../enclave/model/folder.js';
import { equal } from '../protocol/bytes.js';
import { InputError, messageOf } from '../protocol/errors.js';
import type { Gathered } from './gather.js';

/** For a folder that is read once and removed: a large file is linked where it can be. */
export async function stage(folder: string, files: Gathered): Promise<void> {
  for (const [name, content] of files) {
    const target = join(folder, name);
    await mkdir(dirname(target), { recursive: true });
    if (typeof content !== 'string') await writeFile(target, content);
    else await link(await realpath(content), target).catch(() => copyFile(content, target));
  }
}

/** Writes exactly the files that the model's hash covers. A folder that has this model already is left as it is. */
export async function save(folder: string, { contents, hash, scheme }: ModelFiles): Promise<void> {
  const unwritable = (reason: string, cause?: unknown): InputError =>
    new InputError('FILE_UNWRITABLE', `cannot write ${folder}: ${reason}`, { cause });
  const present = await readdir(folder).catch(ifMissing([]));
  if (present.length > 0) {
    const there = await readModel(folder, scheme).catch(() => undefined);
    if (there && equal(there.hash, hash)) return;
    throw unwritable(
      'it has other files in it, which could become part of the model; name a new folder',
    );
  }
  // Settings, then weights, then the graph: a folder that was cut short on the way does not load.
  const rank = (name: string): number =>
    name === contents.graph ? 2 : Number(!name.endsWith('.json'));
  const names = [...contents.files.keys()].sort((a, b) => rank(a) - rank(b));
  try {
    await stage(
      folder,
      new Map(names.map((name) => [name, contents.files.get(name) as Uint8Array])),
    );
  } catch (cause) {
    for (const name of names)
      await rm(join(folder, name.split('/')[0] as string), { recursive: true, force: true }).catch(
        () => {},
      );
    throw unwritable(messageOf(cause), cause);
  }
}
