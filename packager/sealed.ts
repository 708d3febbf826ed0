// A sealed model: a folder with each of a model's files in age's format, and a list of them in the clear.
import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import * as v from 'valibot';
import { nameFrom } from '../enclave/model/contents.js';
import { base64, toHex } from '../protocol/bytes.js';
import { InputError, messageOf } from '../protocol/errors.js';
import { isJsonObject, parseJson } from '../protocol/json.js';
import { DELIVERED_SCHEMES, MAX_MODEL_FILES } from '../protocol/model-register.js';
import { base64Bytes, conform, hexBytes } from '../protocol/schema.js';

export const LISTING = 'sealed.json';
const [FORMAT, VERSION] = ['airlock-sealed-model', 1] as const;
export const KMS_KEY_ARN = /^arn:aws[a-z-]*:kms:[a-z\d-]+:\d{12}:key\/[\w-]+$/;

const listingSchema = v.strictObject({
  format: v.literal(FORMAT),
  version: v.literal(VERSION),
  name: v.string(),
  /** Of the files before they were sealed. */
  hash: hexBytes(32, 32),
  scheme: v.picklist(DELIVERED_SCHEMES),
  files: v.pipe(v.array(v.string()), v.nonEmpty(), v.maxLength(MAX_MODEL_FILES)),
  /** The seed of the model's key, encrypted by AWS KMS. */
  kms: v.optional(
    v.strictObject({ keyArn: v.pipe(v.string(), v.regex(KMS_KEY_ARN)), ciphertext: base64Bytes() }),
  ),
});

export type Listing = Omit<v.InferOutput<typeof listingSchema>, 'format' | 'version'>;

export function isSealed(path: string): boolean {
  return existsSync(join(path, LISTING));
}

export function sealedPath(folder: string, name: string): string {
  return join(folder, `${nameFrom(LISTING, name)}.age`);
}

export async function readListing(folder: string): Promise<Listing> {
  const path = join(folder, LISTING);
  try {
    const json = parseJson(await readFile(path));
    if (isJsonObject(json) && typeof json.version === 'number' && json.version > VERSION)
      throw new Error(`it has version ${json.version}; upgrade Airlock to read it`);
    const { format: _format, version: _version, ...listing } = conform(listingSchema, json);
    return listing;
  } catch (cause) {
    throw new InputError('MODEL_INVALID', `cannot use ${path}: ${messageOf(cause)}`, { cause });
  }
}

export function serializeListing({ name, hash, scheme, files, kms }: Listing): string {
  const json = {
    ...{ format: FORMAT, version: VERSION, name, hash: toHex(hash), scheme, files },
    kms: kms && { keyArn: kms.keyArn, ciphertext: base64.encode(kms.ciphertext) },
  };
  return `${JSON.stringify(json, null, 2)}\n`;
}
