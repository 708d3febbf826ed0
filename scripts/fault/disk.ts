import { execFileSync, spawnSync } from 'node:child_process';
import { appendFileSync, mkdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';

export interface Disk {
  readonly kind: string;
  /** Leaves the process `pid` no room to grow `file`. Gives the function that makes room again. */
  fill(pid: number, file: string): () => void;
  remove(): void;
}

/** A small file system at `folder`. Without the right to mount, a limit on file size stands in. */
export function smallDisk(folder: string): Disk {
  mkdirSync(folder);
  if (spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=512m', 'airlock', folder]).status !== 0) {
    const limit = (pid: number, bytes: number | 'unlimited'): void => {
      execFileSync('prlimit', [`--pid=${pid}`, `--fsize=${bytes}:`]);
    };
    return {
      kind: 'a limit on file size',
      fill(pid, file) {
        limit(pid, statSync(file).size);
        return () => limit(pid, 'unlimited');
      },
      remove() {},
    };
  }
  const filler = join(folder, 'filler');
  return {
    kind: 'a full tmpfs',
    fill() {
      try {
        for (const block = new Uint8Array(1 << 24); ; ) appendFileSync(filler, block);
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== 'ENOSPC') throw error;
      }
      return () => rmSync(filler);
    },
    remove: () => execFileSync('umount', ['--lazy', folder]),
  };
}
