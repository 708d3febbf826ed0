// The store in a relay's folder: a journal that holds everything, and an index that is made from it.
import { existsSync } from 'node:fs';
import { ServiceError } from '../../../protocol/errors.js';
import { type EventSink, errorFields } from '../../../protocol/events.js';
import { errno, makeFolder } from '../../files.js';
import { storeFailure } from '../failure.js';
import { type Index, type IndexView, openIndex } from '../lmdb/index-tables.js';
import { lockWriter } from '../lmdb/lock.js';
import { openVersion1 } from '../lmdb/version-1.js';
import { FOLDER_FORMAT_VERSION, type OpenOptions, type Store, type StoreReader } from '../store.js';
import { Backlog } from './backlog.js';
import { type Block, toBlocks } from './block.js';
import { JournalFile, type Position, positionAfter, START } from './file.js';
import { folderFormat, type Paths, pathsIn, prepareFolder } from './folder.js';
import { Indexer } from './indexer.js';
import { journalReader } from './reader.js';
import { flush, JournalWriter } from './writer.js';

type Closers = (() => unknown)[];

export async function openFolderStore(folder: string, options: OpenOptions = {}): Promise<Store> {
  const { readOnly = false, events = () => {} } = options;
  const paths = pathsIn(folder);
  const closers: Closers = [];
  let closing: Promise<void> | undefined;
  const closeAll = async (): Promise<void> => {
    for (const close of closers.toReversed()) await close();
  };
  try {
    const store = await (readOnly
      ? forReading(paths, closers)
      : forWriting(paths, closers, events));
    return { ...store, close: () => (closing ??= closeAll()) };
  } catch (cause) {
    await closeAll();
    throw storeFailure(`open the log in ${folder}`, cause);
  }
}

/** The log as it is at this moment, beside the relay that writes it. */
async function forReading(paths: Paths, closers: Closers): Promise<Omit<Store, 'close'>> {
  if ((await folderFormat(paths)) === 1) {
    const { reader, close } = await openVersion1(paths.folder);
    closers.push(close);
    return fixed(reader);
  }
  if (!existsSync(paths.journal) || !existsSync(paths.index)) {
    const remedy = `start a relay on it once, which completes format ${FOLDER_FORMAT_VERSION}`;
    throw new Error(`it has no journal or no index yet; ${remedy}`);
  }
  const { file, index } = await openFiles(paths, closers, true);
  const { view, release } = index.hold();
  closers.push(release);
  const backlog = new Backlog();
  let at = indexedUpTo(file, view, paths);
  for (const blocks of file.batches(at)) {
    backlog.add(blocks);
    at = positionAfter(blocks.at(-1) as Block);
  }
  // The last batch may be written and not yet flushed. A medium that cannot be written has none such.
  await flush(file.fd).catch((error: unknown) => {
    if (!['EINVAL', 'EROFS'].includes(errno(error) ?? '')) throw error;
  });
  const backlogs = [backlog];
  return fixed(journalReader({ file, index: view, backlogs: () => backlogs, size: () => at.size }));
}

function fixed(reader: StoreReader): Omit<Store, 'close'> {
  return {
    ...reader,
    snapshot: (read) => read(reader),
    update: () => Promise.reject(new ServiceError('STORE_FAILED', 'the log is open for reading')),
  };
}

async function forWriting(
  paths: Paths,
  closers: Closers,
  events: EventSink,
): Promise<Omit<Store, 'close'>> {
  await makeFolder(paths.folder);
  closers.push(lockWriter(paths.lock));
  await prepareFolder(paths, events);
  const { file, index } = await openFiles(paths, closers, false);
  const report = (error: unknown): void => events('log_index_failed', errorFields(error));
  const indexer = new Indexer(index, report);

  let at = indexedUpTo(file, index.view, paths);
  let last: Block[] | undefined;
  for (const blocks of file.batches(at)) {
    // Only a batch with another after it is known to be durable.
    if (last) indexer.add(last);
    indexer.tend();
    await indexer.pace();
    last = blocks;
    at = positionAfter(blocks.at(-1) as Block);
  }
  let { size } = at;
  let written: Block | undefined;
  const writer = await JournalWriter.resume(file, { end: at.end, last }, (blocks) => {
    indexer.add(blocks);
    written = blocks.at(-1) as Block;
    ({ size } = positionAfter(written));
  });

  const backlogs = (): Indexer['backlogs'] => indexer.backlogs;
  const reader = journalReader({
    file,
    index: index.view,
    backlogs,
    size: () => size,
    lastWritten: () => written,
  });
  const failed = (cause: unknown): never => {
    throw storeFailure('write to the log', cause);
  };
  // The file lock keeps other processes out, so updates need only take turns within this one.
  let turn: Promise<unknown> = Promise.resolve();
  let closed = false;
  closers.push(async () => {
    closed = true;
    await turn;
    // Both only save the next start some work.
    await indexer.catchUp().catch(report);
    await Promise.resolve()
      .then(() => writer.trim())
      .catch(() => {});
  });

  async function write(decide: Parameters<Store['update']>[0]): Promise<void> {
    if (writer.inDoubt) await writer.finish().catch(failed);
    const behind = indexer.pace();
    if (behind) await behind.catch(failed);
    const blocks = toBlocks(await decide(reader), size, writer.end);
    try {
      const flushed = blocks.length > 0 && writer.append(blocks);
      // The time of a flush is free.
      indexer.tend();
      await flushed;
    } catch (cause) {
      failed(cause);
    }
  }

  return {
    ...reader,
    update(decide) {
      if (closed) return Promise.reject(new ServiceError('STORE_FAILED', 'the log is closed'));
      const done = turn.then(() => write(decide));
      turn = done.catch(() => {});
      return done;
    },
    async snapshot(read) {
      const [{ view, release }, frozen, sizeThen] = [index.hold(), indexer.freeze(), size];
      const sources = { file, index: view, backlogs: () => frozen, size: () => sizeThen };
      return read(journalReader(sources)).finally(release);
    },
  };
}

async function openFiles(
  paths: Paths,
  closers: Closers,
  readOnly: boolean,
): Promise<{ file: JournalFile; index: Index }> {
  const file = new JournalFile(paths.journal, readOnly ? 'r' : 'r+');
  closers.push(() => file.close());
  const index = await openIndex(paths.index, file.salt, readOnly);
  closers.push(index.close);
  return { file, index };
}

/** The index has only durable batches. A journal without its last one has lost what was answered for. */
function indexedUpTo(file: JournalFile, index: IndexView, paths: Paths): Position {
  const last = index.lastBlock();
  if (last === undefined) return START;
  if (last.salt !== file.salt) throw new Error(`${paths.index} is the index of another journal`);
  const block = file.tryBlock(last.offset);
  if (block?.closes) return positionAfter(block);
  const fault = `${paths.journal} lacks the block at byte ${last.offset}, which its index has seen`;
  throw new Error(
    `${fault}: it is damaged, cut short or an older copy; restore the log from a backup`,
  );
}
