// A folder of proofs, each named after its receipt. It needs Node, so the client's core leaves it out.
import { randomUUID } from 'node:crypto';
import { mkdir, open, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { type Bundle, serializeBundle } from '../protocol/bundle.js';
import { toHex } from '../protocol/bytes.js';
import { sha256 } from '../protocol/crypto/index.js';
import { InputError, messageOf } from '../protocol/errors.js';

export function bundlePath(folder: string, { receipt }: Bundle): string {
  return join(folder, `${toHex(sha256(receipt))}.json`);
}

/** Gives the file's path, once the file is whole and durable. */
export async function saveBundle(folder: string, bundle: Bundle): Promise<string> {
  const path = bundlePath(folder, bundle);
  await withDraft(folder, serializeBundle(bundle), async (draft) => {
    await rename(draft, path);
    const list = await open(folder, 'r');
    await list.sync().finally(() => list.close());
  });
  return path;
}

/** Fails as `saveBundle` would, so that no request is sent whose proof could not be kept. */
export function checkBundleFolder(folder: string): Promise<void> {
  return withDraft(folder, '', async () => {});
}

async function withDraft(
  folder: string,
  text: string,
  use: (draft: string) => Promise<void>,
): Promise<void> {
  const draft = join(folder, `${randomUUID()}.tmp`);
  try {
    await mkdir(folder, { recursive: true });
    // A bundle holds the request and the response, so only its owner may read it.
    const file = await open(draft, 'wx', 0o600);
    await writeFile(file, text)
      .then(() => file.sync())
      .finally(() => file.close());
    await use(draft);
  } catch (cause) {
    throw new InputError('FILE_UNWRITABLE', `cannot write to ${folder}: ${messageOf(cause)}`, {
      cause,
    });
  } finally {
    await rm(draft, { force: true }).catch(() => {});
  }
}
