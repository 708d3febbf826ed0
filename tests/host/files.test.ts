import { execFileSync } from 'node:child_process';
import { lstatSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { checkWritable, replaceFile } from '../../host/files.js';
import { rejectionOf } from '../support/errors.js';
import { useScratch } from '../support/scratch.js';

const scratch = useScratch();

it('replaces the target of a link, and leaves the link', async () => {
  const [target, link] = [scratch.file('target', 'old'), join(scratch.folder(), 'link')];
  symlinkSync(target, link);
  await replaceFile(link, 'new');
  expect([readFileSync(target, 'utf8'), lstatSync(link).isSymbolicLink()]).toEqual(['new', true]);
});

it('writes over nothing but a file', async () => {
  const folder = scratch.folder();
  const pipe = join(folder, 'pipe');
  execFileSync('mkfifo', [pipe]);
  for (const path of [pipe, folder, '', '-']) {
    expect(await rejectionOf(checkWritable(path))).toBe('FILE_UNWRITABLE');
    expect(await rejectionOf(replaceFile(path, 'new'))).toBe('FILE_UNWRITABLE');
  }
  expect(lstatSync(pipe).isFIFO()).toBe(true);
});
