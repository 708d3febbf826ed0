import { existsSync } from 'node:fs';
import { mkdir, readdir, readFile, stat } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { concat, EMPTY, toHex } from '../../protocol/bytes.js';
import { encodeCbor } from '../../protocol/cbor.js';
import type { Checkpoint } from '../../protocol/checkpoint.js';
import type { Chunk } from '../../protocol/chunks.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { requireLogKey, requireWhole } from '../data/folder.js';
import { usedKeys } from '../data/log-keys.js';
import { replaceFile } from '../files.js';
import { keepTreeCheckpoint, type OnProgress, writeArchive } from '../log/archive.js';
import { readChunk } from '../log/chunks.js';
import { Prover } from '../log/prover.js';
import { missing } from '../store/failure.js';
import { openStore, type StorePlace } from '../store/open.js';
import type { StoreReader } from '../store/store.js';
import { fullest, storedCosigned } from '../witnesses/cosigned.js';
import { type Manifest, writeManifest } from './manifest.js';

const RECORDS_PER_FILE = 4096;

/** Copies one instant of a relay's store, and its data folder. The relay may be running. */
export async function backUp(
  place: StorePlace,
  out: string,
  onProgress: OnProgress,
): Promise<Checkpoint> {
  const store = await openStore(place, { readOnly: true });
  try {
    return await store.snapshot(async (snapshot) => {
      await requireWhole(snapshot);
      const first = await requireLogKey(place.data, snapshot);
      const signer = (await usedKeys(place.data, snapshot)).at(-1) ?? first;
      const checkpoint = await new Prover(snapshot, signer).checkpoint();
      await makeFolder(out, place.data);
      const read = async (chunk: Chunk): Promise<Uint8Array> =>
        (await readChunk(snapshot, chunk)) ?? Promise.reject(missing('a chunk'));
      await writeArchive(out, checkpoint, read, onProgress);
      const cosigned = fullest(await storedCosigned(snapshot));
      if (cosigned) await keepTreeCheckpoint(out, cosigned);
      const records = await copyRecords(snapshot, out);
      await writeManifest(out, { records, files: await copyFiles(place.data, out) });
      return checkpoint;
    });
  } finally {
    await store.close();
  }
}

/** Only its owner may enter it, since it will hold the keys. */
async function makeFolder(out: string, data: string): Promise<void> {
  if (!/^\.\.(?:\/|$)/.test(relative(data, out)))
    throw new InputError('USAGE', 'the backup must lie outside the data folder');
  try {
    if (existsSync(out) && (await readdir(out)).length > 0) throw new Error('it is not empty');
    await mkdir(out, { recursive: true, mode: 0o700 });
  } catch (cause) {
    throw new InputError('FILE_UNWRITABLE', `cannot back up to ${out}: ${messageOf(cause)}`, {
      cause,
    });
  }
}

async function copyRecords(store: StoreReader, out: string): Promise<Manifest['records']> {
  const digests: string[] = [];
  for (let from = EMPTY; ; ) {
    const records = await store.records(from, RECORDS_PER_FILE);
    const last = records.at(-1);
    if (last === undefined) return digests;
    const bytes = encodeCbor(records);
    await replaceFile(join(out, 'records', String(digests.length)), bytes, 0o600);
    digests.push(toHex(sha256(bytes)));
    from = concat(last[0], Uint8Array.of(0));
  }
}

async function copyFiles(data: string, out: string): Promise<Manifest['files']> {
  const files: Manifest['files'] = [];
  for (const path of (await readdir(data, { recursive: true })).sort()) {
    if (path.startsWith('log/') || !(await stat(join(data, path))).isFile()) continue;
    const bytes = await readFile(join(data, path));
    await replaceFile(join(out, 'files', path), bytes, 0o600);
    files.push({ path, sha256: toHex(sha256(bytes)) });
  }
  return files;
}
