// Where a model's files come from: a folder, or a revision on the hub.
import { readdir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { folderName } from '../enclave/model/folder.js';

export interface Repository {
  /** The name that the model is served under. */
  name: string;
  /** What to give `optimum-cli` as the model. */
  origin: string;
  /** The hub's commit. */
  revision?: string;
  /** By their paths from its root, with `/` between the parts. */
  files: readonly string[];
  /** Gives the path of one of `files` on this machine. */
  fetch(name: string): Promise<string>;
}

export async function localRepository(path: string): Promise<Repository> {
  const folder = resolve(path);
  const names = await readdir(folder, { recursive: true });
  return {
    name: folderName(folder),
    origin: path,
    files: names.map((name) => name.replaceAll('\\', '/')),
    fetch: async (name) => join(folder, name),
  };
}
