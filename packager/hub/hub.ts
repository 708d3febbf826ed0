// A revision on the hub as a repository, through Hugging Face's client library.
import { readFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { downloadFile, HubApiError, listFiles, modelInfo } from '@huggingface/hub';
import { nameFrom } from '../../enclave/model/contents.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { conform } from '../../protocol/schema.js';
import type { Repository } from '../repository.js';
import { COMMIT, type ListedFile, type Listing, listingSchema, RepositoryCache } from './cache.js';
import type { HubName } from './name.js';

export interface HubOptions {
  /** Called for each file that is downloaded. */
  progress(file: string): { update(done: number, total: number): void; end(): void };
  warn(text: string): void;
}

interface Hub {
  hubUrl: string;
  fetch: typeof fetch;
  offline: boolean;
}

export async function hubRepository(name: HubName, options: HubOptions): Promise<Repository> {
  const hub = await openHub(process.env);
  const cache = new RepositoryCache(name.repo);
  const { commit, files } = await findListing(hub, cache, name, options);
  const byPath = new Map(files.map((file) => [file.path, file]));
  return {
    name: name.repo.slice(name.repo.indexOf('/') + 1),
    origin: name.repo,
    revision: commit,
    files: [...byPath.keys()],
    async fetch(path) {
      const file = byPath.get(nameFrom('the repository', path));
      if (file === undefined) throw new Error(`the repository has no ${path}`);
      return cache.fetch(commit, file, () =>
        download(hub, { ...name, revision: commit }, file, options),
      );
    },
  };
}

/** The settings that Hugging Face's own tools take from the environment. */
async function openHub(env: NodeJS.ProcessEnv): Promise<Hub> {
  const hubUrl = (env.HF_ENDPOINT || 'https://huggingface.co').replace(/\/+$/, '');
  if (!/^https?:\/\/[^@]+$/.test(hubUrl) || !URL.canParse(hubUrl))
    throw new InputError(
      'CONFIG_INVALID',
      'HF_ENDPOINT must be an http or https URL with no credentials',
    );
  const home = env.HF_HOME ?? join(env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'huggingface');
  const saved = (): Promise<string> =>
    readFile(env.HF_TOKEN_PATH ?? join(home, 'token'), 'utf8').catch(() => '');
  const token = (env.HF_TOKEN || (await saved())).trim();
  // An invalid header's error would quote the token.
  if (!/^[!-~]*$/.test(token))
    throw new InputError('CONFIG_INVALID', 'HF_TOKEN has a character that no token has');
  return {
    hubUrl,
    offline: /^(?:1|on|yes|true)$/i.test(env.HF_HUB_OFFLINE ?? ''),
    // The token goes to the hub alone. `fetch` drops it on a redirect to another origin.
    fetch(input, init) {
      const request = new Request(input, init);
      if (token && new URL(request.url).origin === new URL(hubUrl).origin)
        request.headers.set('Authorization', `Bearer ${token}`);
      return fetch(request);
    },
  };
}

async function findListing(
  hub: Hub,
  cache: RepositoryCache,
  name: HubName,
  { warn }: HubOptions,
): Promise<Listing> {
  const saved = await cache.readListing(name.revision);
  if (saved && (hub.offline || COMMIT.test(name.revision))) return saved;
  if (hub.offline)
    throw new Error('HF_HUB_OFFLINE is set, and Airlock has not pulled this revision before');
  let listing: Listing;
  try {
    listing = await list(hub, name);
  } catch (cause) {
    const refused =
      cause instanceof HubApiError && cause.statusCode < 500 && cause.statusCode !== 429;
    if (saved === undefined || refused) throw explain(cause, hub);
    warn(`${explain(cause, hub).message}; using the cached revision ${saved.commit}`);
    return saved;
  }
  await cache.saveListing(name.revision, listing);
  return listing;
}

async function list({ hubUrl, fetch }: Hub, { repo, revision }: HubName): Promise<Listing> {
  const { sha } = await modelInfo({
    name: repo,
    revision,
    additionalFields: ['sha'],
    hubUrl,
    fetch,
  });
  if (COMMIT.test(revision) && sha !== revision)
    throw new Error(`it answers with the commit ${sha}`);
  const files: unknown[] = [];
  const entries = listFiles({
    repo: { type: 'model', name: repo },
    revision: sha,
    recursive: true,
    hubUrl,
    fetch,
  });
  for await (const { type, path, size, oid, lfs } of entries)
    if (type === 'file') files.push({ path, size, id: lfs?.oid ?? oid });
  return conform(listingSchema, { commit: sha, files });
}

async function* download(
  hub: Hub,
  { repo, revision }: HubName,
  file: ListedFile,
  options: HubOptions,
): AsyncIterable<Uint8Array> {
  const { path, size, id: etag } = file;
  if (size === 0) return;
  if (hub.offline) throw new Error(`HF_HUB_OFFLINE is set, and ${path} is not in the cache`);
  // The listing has said all that the library would ask again, in a way that mirrors do not answer.
  const url = `${hub.hubUrl}/${repo}/resolve/${revision}/${path.split('/').map(encodeURIComponent).join('/')}`;
  let failure: unknown;
  // The library's stream keeps neither a status nor the cause of an error.
  const fetch: Hub['fetch'] = async (input, init) => {
    try {
      const response = await hub.fetch(input, init);
      if (response.ok) return response;
      throw new HubApiError(url, response.status);
    } catch (error) {
      failure = error;
      throw error;
    }
  };
  const progress = options.progress(path);
  try {
    const blob = await downloadFile({
      repo: { type: 'model', name: repo },
      path,
      downloadInfo: { url, size, etag },
      fetch,
    });
    let done = 0;
    for await (const chunk of blob?.stream() ?? []) {
      done += chunk.length;
      if (done > size) throw new Error('it sends more than it lists');
      progress.update(done, size);
      yield chunk;
    }
  } catch (cause) {
    throw new Error(`cannot download ${path}: ${explain(failure ?? cause, hub).message}`, {
      cause,
    });
  } finally {
    progress.end();
  }
}

function explain(cause: unknown, { hubUrl }: Hub): Error {
  if (!(cause instanceof HubApiError)) {
    const reason = messageOf(cause instanceof Error ? (cause.cause ?? cause) : cause);
    return new Error(`no usable answer from ${hubUrl}: ${reason}`, { cause });
  }
  // The hub does not tell a model that is private from one that does not exist.
  const advice = [401, 403, 404].includes(cause.statusCode)
    ? '; check the name and the revision, and set HF_TOKEN if the model is private or gated'
    : '';
  return new Error(`${hubUrl} answered HTTP ${cause.statusCode}${advice}`, { cause });
}
