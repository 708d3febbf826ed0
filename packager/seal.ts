// Encrypts a model's files, with the library of age's own author.
import { createWriteStream } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { Encrypter, identityToRecipient } from 'age-encryption';
import { LISTING, type Listing, sealedPath, serializeListing } from './sealed.js';

const STEP_BYTES = 1 << 20;

/** `identity` is age's secret key. The listing comes last, so a folder that was cut short is no model. */
export async function seal(
  folder: string,
  listing: Omit<Listing, 'files'>,
  files: ReadonlyMap<string, Uint8Array>,
  identity: string,
): Promise<void> {
  const encrypter = new Encrypter();
  encrypter.addRecipient(await identityToRecipient(identity));
  for (const [name, bytes] of files) {
    const path = sealedPath(folder, name);
    await mkdir(dirname(path), { recursive: true });
    await pipeline(
      await encrypter.encrypt(inSteps(bytes)),
      createWriteStream(path, { flush: true }),
    );
  }
  const text = serializeListing({ ...listing, files: [...files.keys()] });
  await writeFile(join(folder, LISTING), text, { flush: true });
}

function inSteps(bytes: Uint8Array): ReadableStream<Uint8Array> {
  let at = 0;
  return new ReadableStream({
    pull(sink) {
      if (at >= bytes.length) sink.close();
      else sink.enqueue(bytes.subarray(at, at + STEP_BYTES));
      at += STEP_BYTES;
    },
  });
}
