// The files behind a choice or a drop.
import { messageOf } from '../../protocol/errors.js';
import { MAX_FILE_BYTES } from '../../verifier/text.js';
import { type GivenFile, givenFile, unreadableFile } from './files.js';

const USE_BUTTON = 'it is a folder; remove it, and use "Choose a folder of bundles"';

export function readChosen(list: FileList | null): Promise<GivenFile[]> {
  return Promise.all(Array.from(list ?? [], read));
}

/**
 * A dropped folder is refused. For a page that was opened from disk, Chromium lists one only through
 * the File System Access API, which silently leaves out files whose names it finds unsafe.
 */
export function readDropped({ items, files }: DataTransfer): Promise<GivenFile[]> {
  const entries = Array.from(items)
    .filter(({ kind }) => kind === 'file')
    .map((item) => item.webkitGetAsEntry());
  return Promise.all(
    Array.from(files, (file, at) =>
      entries[at]?.isDirectory ? unreadableFile(file.name, USE_BUTTON) : read(file),
    ),
  );
}

async function read(file: File): Promise<GivenFile> {
  const name = file.webkitRelativePath || file.name;
  try {
    if (file.size > MAX_FILE_BYTES) throw new Error(`it is over ${MAX_FILE_BYTES >> 20} MiB`);
    return givenFile(name, new Uint8Array(await file.arrayBuffer()), name !== file.name);
  } catch (error) {
    return unreadableFile(name, messageOf(error).replace(/\.$/, ''));
  }
}
