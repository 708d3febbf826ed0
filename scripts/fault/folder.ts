// One folder of the simulated disk, and the way between it and a real one.
import { strict as assert } from 'node:assert';
import {
  closeSync,
  ftruncateSync,
  linkSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { join } from 'node:path';
import { DiskFile } from './file.js';

export type Item = DiskFile | DiskFolder;

export class DiskFolder {
  readonly mode: number;
  /** The names that a reader sees while the power is on. */
  cached = new Map<string, Item>();
  readonly safe = new Map<string, Item>();

  constructor(mode: number) {
    this.mode = mode;
  }
}

/** Takes all that is at `path` as safe. */
export function loadFolder(path: string): DiskFolder {
  const folder = new DiskFolder(statSync(path).mode);
  for (const name of readdirSync(path)) {
    const at = join(path, name);
    const status = statSync(at);
    const item = status.isFile() ? new DiskFile(status.mode, readFileSync(at)) : loadFolder(at);
    folder.cached.set(name, item);
    folder.safe.set(name, item);
  }
  return folder;
}

/** Throws if `path` has been changed in a way that the recorder missed. */
export function compareFolder(folder: DiskFolder, path: string): void {
  const missed = (at: string): string => `the recorder missed a change to ${at}`;
  assert.deepEqual(readdirSync(path).sort(), [...folder.cached.keys()].sort(), missed(path));
  for (const [name, item] of folder.cached) {
    const at = join(path, name);
    if (item instanceof DiskFolder) compareFolder(item, at);
    else assert.ok(item.mapped || item.cached().equals(readFileSync(at)), missed(at));
  }
}

/** Leaves at `path` only what is safe. `cut` decides that for a file, and says where it changed. */
export function restoreFolder(
  folder: DiskFolder,
  path: string,
  cut: (file: DiskFile) => [from: number, to: number][],
  placed: Map<DiskFile, string> = new Map(),
): void {
  for (const [name, item] of folder.cached)
    if (folder.safe.get(name) !== item) rmSync(join(path, name), { recursive: true });
  for (const [name, item] of folder.safe) {
    const at = join(path, name);
    const stays = folder.cached.get(name) === item;
    if (item instanceof DiskFolder) {
      if (!stays) {
        mkdirSync(at, item.mode);
        item.cached.clear();
      }
      restoreFolder(item, at, cut, placed);
      continue;
    }
    const twin = placed.get(item);
    if (twin) {
      rmSync(at, { force: true });
      linkSync(twin, at);
      continue;
    }
    placed.set(item, at);
    const ranges = cut(item);
    if (stays) patch(at, item.safe, ranges);
    else writeFileSync(at, item.safe, { mode: item.mode });
  }
  folder.cached = new Map(folder.safe);
}

function patch(path: string, bytes: Buffer, ranges: [from: number, to: number][]): void {
  const file = openSync(path, 'r+');
  ftruncateSync(file, bytes.length);
  for (const [from, to] of ranges) {
    const part = bytes.subarray(from, to);
    writeSync(file, part, 0, part.length, from);
  }
  closeSync(file);
}
