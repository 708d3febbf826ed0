// The files of a log's folder, and how a new folder or one of format 1 comes to have them.
import { existsSync, statSync } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { InputError } from '../../../protocol/errors.js';
import type { EventSink } from '../../../protocol/events.js';
import { syncFolder } from '../../files.js';
import { DATA_FILE, LOCK_FILE, readFormat, writeEmpty } from '../lmdb/environment.js';
import { INDEX_TABLES } from '../lmdb/index-tables.js';
import { openVersion1, VERSION_1_TABLES } from '../lmdb/version-1.js';
import { checkFormatVersion, FOLDER_FORMAT_VERSION } from '../store.js';
import { copyToJournal } from './copy.js';
import { START } from './file.js';

export type Paths = Record<
  'folder' | 'lock' | 'journal' | 'newJournal' | 'index' | 'format' | 'draft',
  string
>;

export function pathsIn(folder: string): Paths {
  return {
    folder,
    lock: join(folder, 'writer.lock'),
    journal: join(folder, 'journal'),
    newJournal: join(folder, 'journal.new'),
    index: join(folder, 'index'),
    // In format 1 it is the log. Later it holds only the format's number, where every version looks.
    format: join(folder, DATA_FILE),
    draft: join(folder, 'draft'),
  };
}

/** Undefined for a folder that states none. */
export async function folderFormat(paths: Paths): Promise<number | undefined> {
  const format = await readFormat(paths.folder);
  if (format !== 1 && format !== undefined)
    checkFormatVersion(format, FOLDER_FORMAT_VERSION, paths.folder);
  if (format !== 1 || !existsSync(paths.journal)) return format;
  const message = `${paths.folder} holds two logs, ${DATA_FILE} of format 1 and a journal; move the wrong one away`;
  throw new InputError('STATE_INVALID', message);
}

/**
 * Leaves a journal and an index, whatever step an earlier start was killed in. The old log is the
 * log until one rename replaces it, and by then all of it is durable in the new journal.
 */
export async function prepareFolder(paths: Paths, events: EventSink): Promise<void> {
  const format = await folderFormat(paths);
  if (format !== FOLDER_FORMAT_VERSION) {
    if (!existsSync(paths.journal)) await writeNewJournal(paths, format === 1, events);
    await rm(paths.draft, { recursive: true, force: true });
    await writeEmpty(paths.draft, VERSION_1_TABLES);
    await rename(join(paths.draft, DATA_FILE), paths.format);
    await rm(join(paths.folder, LOCK_FILE), { force: true });
    // To read makes a new lock file. Left to a start on a full disk, that would end it with SIGBUS.
    await readFormat(paths.folder);
  }
  if (!existsSync(paths.journal)) {
    if (!existsSync(paths.newJournal))
      throw new Error('its journal is missing; restore the log from a backup');
    await syncFolder(paths.folder);
    await rename(paths.newJournal, paths.journal);
  }
  if (!existsSync(join(paths.index, DATA_FILE))) {
    for (const path of [paths.index, paths.draft]) await rm(path, { recursive: true, force: true });
    await writeEmpty(paths.draft, INDEX_TABLES);
    await rename(paths.draft, paths.index);
  }
  // Always, since a start that was killed may have changed them and not flushed.
  const found = [paths.folder, dirname(paths.folder), join(paths.index, DATA_FILE)];
  await Promise.all(found.map(syncFolder));
}

async function writeNewJournal(paths: Paths, hasOld: boolean, events: EventSink): Promise<void> {
  if (!hasOld && (statSync(paths.newJournal, { throwIfNoEntry: false })?.size ?? 0) > START.end) {
    const fault = `${paths.format} is gone, and ${paths.newJournal} may or may not be all of its copy`;
    throw new InputError(
      'STATE_INVALID',
      `${fault}; put it back, or restore the log from a backup`,
    );
  }
  const old = hasOld ? await openVersion1(paths.folder) : undefined;
  try {
    if (old) events('log_migrating', { entries: old.counts.entries });
    await rm(paths.index, { recursive: true, force: true });
    await copyToJournal(old, paths.newJournal);
    await syncFolder(paths.folder);
  } catch (error) {
    await rm(paths.newJournal, { force: true });
    throw error;
  } finally {
    await old?.close();
  }
}
