import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';

/** Call it at the top of a test file. Everything that it makes is removed after that file. */
export function useScratch() {
  const folders = [];
  afterAll(() => {
    for (const path of folders) rmSync(path, { recursive: true, force: true });
  });
  const folder = () => folders[folders.push(mkdtempSync(join(tmpdir(), 'airlock-test-'))) - 1];
  const file = (name, content) => {
    const path = join(folder(), name);
    writeFileSync(path, content);
    return path;
  };
  return { folder, file };
}
