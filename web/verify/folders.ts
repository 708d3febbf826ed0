// The files behind a choice or a drop, with folders opened.
import { messageOf } from '../../protocol/errors.js';
import { MAX_FILE_BYTES } from '../../verifier/text.js';
import { type GivenFile, givenFile, unreadableFile } from './files.js';

export function readChosen(list: FileList | null): Promise<GivenFile[]> {
  return Promise.all(
    Array.from(list ?? [], (file) =>
      read(file.webkitRelativePath || file.name, async () => file, file.webkitRelativePath !== ''),
    ),
  );
}

/** The browser empties `transfer` once the event is over, so nothing may be awaited before it is read. */
export async function readDropped(transfer: DataTransfer): Promise<GivenFile[]> {
  const items = Array.from(transfer.items).filter(({ kind }) => kind === 'file');
  const lists = items.map(async (item) => {
    const entry = item.webkitGetAsEntry();
    if (entry?.isDirectory) {
      const files = await readEntry(entry);
      return files.length > 0 ? files : [unreadableFile(entry.name, 'it holds no bundle')];
    }
    const file = item.getAsFile();
    return [
      file ? await read(file.name, async () => file, false) : unreadableFile('?', 'it is gone'),
    ];
  });
  return (await Promise.all(lists)).flat();
}

async function readEntry(entry: FileSystemEntry): Promise<GivenFile[]> {
  const name = entry.fullPath.slice(1);
  if (!entry.isDirectory) {
    const open = (): Promise<File> =>
      new Promise((resolve, reject) => (entry as FileSystemFileEntry).file(resolve, reject));
    return [await read(name, open, true)];
  }
  try {
    const inside = await entriesOf(entry as FileSystemDirectoryEntry);
    return (await Promise.all(inside.map(readEntry))).flat();
  } catch (error) {
    return [unreadableFile(name, reasonOf(error))];
  }
}

/** Chromium gives a hundred at a time. */
async function entriesOf(folder: FileSystemDirectoryEntry): Promise<FileSystemEntry[]> {
  const reader = folder.createReader();
  const entries: FileSystemEntry[] = [];
  for (;;) {
    const batch = await new Promise<FileSystemEntry[]>((resolve, reject) =>
      reader.readEntries(resolve, reject),
    );
    if (batch.length === 0) return entries;
    entries.push(...batch);
  }
}

async function read(
  name: string,
  open: () => Promise<File>,
  inFolder: boolean,
): Promise<GivenFile> {
  try {
    const file = await open();
    if (file.size > MAX_FILE_BYTES) throw new Error(`it is over ${MAX_FILE_BYTES >> 20} MiB`);
    return givenFile(name, new Uint8Array(await file.arrayBuffer()), inFolder);
  } catch (error) {
    return unreadableFile(name, reasonOf(error));
  }
}

function reasonOf(error: unknown): string {
  return messageOf(error).replace(/\.$/, '');
}
