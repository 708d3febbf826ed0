import { join } from 'node:path';
import * as v from 'valibot';
import { EMPTY, equal, toHex, utf8 } from '../../protocol/bytes.js';
import { decodeCbor } from '../../protocol/cbor.js';
import { CHECKPOINT_PATH, type Checkpoint, readCheckpoint } from '../../protocol/checkpoint.js';
import type { LogSource } from '../../protocol/chunks.js';
import { chunkPath, chunksOf, decodeChunk } from '../../protocol/chunks.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { InputError, isRejection } from '../../protocol/errors.js';
import {
  appendLeaf,
  EMPTY_ACCUMULATOR,
  leafHash,
  sameState,
} from '../../protocol/mmr/accumulator.js';
import { leafCount, leafIndex } from '../../protocol/mmr/indices.js';
import { bytes, conform } from '../../protocol/schema.js';
import { RESTORING } from '../data/folder.js';
import { LOG_KEY_FILE } from '../data/log-keys.js';
import { readIfPresent, replaceFile } from '../files.js';
import { parseSigner } from '../keys.js';
import { archiveSource, type OnProgress } from '../log/archive.js';
import { Draft } from '../log/draft.js';
import { isInFolder, nameStore, openStore, type StorePlace } from '../store/open.js';
import type { Store } from '../store/store.js';
import { damaged, type Manifest, readManifest } from './manifest.js';

const recordsSchema = v.array(v.strictTuple([bytes(1), bytes()]));

/**
 * Fills an empty store from a backup of either kind of store. The backup is checked whole before
 * anything is written, and no relay opens the store until all of it is there.
 */
export async function restore(
  from: string,
  place: StorePlace,
  onProgress: OnProgress,
): Promise<Checkpoint> {
  const manifest = await readManifest(from);
  const backup = archiveSource(from);
  const checkpoint = await check(from, backup, manifest).catch((error: unknown) => {
    throw isRejection(error) ? damaged(from, error.message) : error;
  });
  const files = await absentFiles(backup, manifest, place.data);
  const store = await openStore(place);
  try {
    await claim(store, place, sha256(utf8(toHex(checkpoint.receipt) + manifest.records.join())));
    await restoreEntries(store, backup, checkpoint, onProgress);
    for (const number of manifest.records.keys()) {
      const records = conform(recordsSchema, decodeCbor(await backup.get(`records/${number}`)));
      await store.update(async () => ({ records }));
    }
    for (const [path, content] of files) await replaceFile(path, content, 0o600);
    await store.update(async () => ({ records: [[RESTORING, undefined]] }));
    return checkpoint;
  } finally {
    await store.close();
  }
}

async function check(from: string, backup: LogSource, manifest: Manifest): Promise<Checkpoint> {
  const listed = [
    ...manifest.records.map((digest, number) => [`records/${number}`, digest] as const),
    ...manifest.files.map(({ path, sha256 }) => [`files/${path}`, sha256] as const),
  ];
  for (const [path, digest] of listed)
    if (toHex(sha256(await backup.get(path))) !== digest)
      throw damaged(from, `${path} has changed`);

  const keys = await Promise.all(
    manifest.files
      .filter(({ path }) => LOG_KEY_FILE.test(path))
      .map(async ({ path }) =>
        parseSigner(await backup.get(`files/${path}`), join(from, 'files', path)),
      ),
  );
  if (!manifest.files.some(({ path }) => path === 'log.key'))
    throw damaged(from, 'it has no log.key');
  const checkpoint = readCheckpoint(await backup.get(CHECKPOINT_PATH), keys);
  let state = EMPTY_ACCUMULATOR;
  for (const chunk of chunksOf('entries', leafCount(checkpoint.size))) {
    for (const entry of decodeChunk(chunk, await backup.get(chunkPath(chunk))))
      state = appendLeaf(state, leafHash(entry)).accumulator;
  }
  if (sameState(state, checkpoint)) return checkpoint;
  throw damaged(from, 'its entries do not give the signed peaks');
}

/** A file that is there already is never replaced. Another key means another log. */
async function absentFiles(
  backup: LogSource,
  { files }: Manifest,
  data: string,
): Promise<[path: string, content: Uint8Array][]> {
  const absent: [string, Uint8Array][] = [];
  for (const { path } of files) {
    const [content, present] = [
      await backup.get(`files/${path}`),
      await readIfPresent(join(data, path)),
    ];
    if (present === undefined) absent.push([join(data, path), content]);
    else if (path.endsWith('.key') && !equal(present, content))
      throw new InputError('KEY_INVALID', `${join(data, path)} is not the key in the backup`);
  }
  return absent;
}

/** Only the same backup may go on with a restore that was cut short. */
function claim(store: Store, place: StorePlace, backupId: Uint8Array): Promise<void> {
  return store.update(async (log) => {
    if (equal((await log.record(RESTORING)) ?? EMPTY, backupId)) return {};
    if ((await log.size()) === 0n && (await log.records(EMPTY, 1)).length === 0)
      return { records: [[RESTORING, backupId]] };
    const hint = isInFolder(place) ? '; to restore into PostgreSQL, give --store with its URL' : '';
    const message = `${nameStore(place)} is not empty, and a restore overwrites nothing${hint}`;
    throw new InputError('STATE_INVALID', message);
  });
}

async function restoreEntries(
  store: Store,
  backup: LogSource,
  checkpoint: Checkpoint,
  onProgress: OnProgress,
): Promise<void> {
  const total = leafCount(checkpoint.size);
  for (const chunk of chunksOf('entries', total)) {
    const entries = decodeChunk(chunk, await backup.get(chunkPath(chunk)));
    await store.update(async (log) => {
      const draft = await Draft.begin(log);
      if (draft.size === leafIndex(chunk.first)) draft.apply({ entries });
      return draft.toBatch();
    });
    onProgress(chunk.first + BigInt(chunk.count), total);
  }
}
