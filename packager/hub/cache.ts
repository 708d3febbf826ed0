// One repository in Hugging Face's cache, in the layout that its Python and JavaScript clients share.
import { createHash, type Hash, randomUUID } from 'node:crypto';
import { createReadStream, createWriteStream } from 'node:fs';
import { mkdir, readFile, rename, rm, symlink, writeFile } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { getHFHubCachePath, getRepoFolderName } from '@huggingface/hub';
import * as v from 'valibot';
import { parseJson } from '../../protocol/json.js';
import { conform, uint } from '../../protocol/schema.js';

export const COMMIT = /^[\da-f]{40}$/;

export const listingSchema = v.object({
  commit: v.pipe(v.string(), v.regex(COMMIT)),
  files: v.array(v.object({ path: v.string(), size: uint, id: v.string() })),
});

/** A revision's files. An `id` is the SHA-256 of a large file, or git's id of a small one. */
export type Listing = v.InferOutput<typeof listingSchema>;
export type ListedFile = Listing['files'][number];

export class RepositoryCache {
  readonly #folder: string;

  constructor(repo: string) {
    this.#folder = join(getHFHubCachePath(), getRepoFolderName({ name: repo, type: 'model' }));
  }

  /**
   * A snapshot holds only the files that someone has asked for, so it cannot show that a model has
   * no modules.json. The whole listing is kept beside it, for work without the hub.
   */
  async saveListing(revision: string, listing: Listing): Promise<void> {
    await place(this.#listingPath(listing.commit), (draft) =>
      writeFile(draft, JSON.stringify(listing)),
    );
    if (revision !== listing.commit)
      await place(join(this.#folder, 'refs', revision), (draft) =>
        writeFile(draft, listing.commit),
      );
  }

  async readListing(revision: string): Promise<Listing | undefined> {
    try {
      const commit = COMMIT.test(revision)
        ? revision
        : await readFile(join(this.#folder, 'refs', revision), 'utf8');
      return conform(listingSchema, parseJson(await readFile(this.#listingPath(commit.trim()))));
    } catch {
      return undefined;
    }
  }

  /** Gives the file's path, once its bytes have the hash that the hub lists. */
  async fetch(
    commit: string,
    file: ListedFile,
    download: () => AsyncIterable<Uint8Array>,
  ): Promise<string> {
    if (!/^(?:[\da-f]{40}|[\da-f]{64})$/.test(file.id))
      throw new Error(
        `the hub withholds the hash of ${file.path}; accept the model's terms there, and set HF_TOKEN`,
      );
    const blob = join(this.#folder, 'blobs', file.id);
    if (!(await matches(blob, file))) {
      await place(blob, async (draft) => {
        await pipeline(download, createWriteStream(draft));
        if (!(await matches(draft, file)))
          throw new Error(`${file.path} arrived with another hash than the hub lists`);
      });
    }
    const link = join(this.#folder, 'snapshots', commit, file.path);
    // Only other clients use the link, and not every system allows one.
    await place(link, (draft) => symlink(relative(dirname(link), blob), draft)).catch(() => {});
    return blob;
  }

  #listingPath(commit: string): string {
    return join(this.#folder, '.airlock', `${commit}.json`);
  }
}

async function matches(path: string, { id, size }: ListedFile): Promise<boolean> {
  const hash: Hash =
    id.length === 64 ? createHash('sha256') : createHash('sha1').update(`blob ${size}\0`);
  try {
    for await (const chunk of createReadStream(path, { highWaterMark: 1 << 20 }))
      hash.update(chunk);
  } catch {
    return false;
  }
  return hash.digest('hex') === id;
}

/** Another process sees the whole file or none. */
async function place(path: string, write: (draft: string) => Promise<void>): Promise<void> {
  const draft = `${path}.${randomUUID()}.incomplete`;
  await mkdir(dirname(path), { recursive: true });
  try {
    await write(draft);
    await rename(draft, path);
  } finally {
    await rm(draft, { force: true });
  }
}
