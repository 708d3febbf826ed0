// A backup is an archive of the log, with the store's records, the data folder's files and this.
import { join } from 'node:path';
import * as v from 'valibot';
import { InputError, messageOf } from '../../protocol/errors.js';
import { parseJson } from '../../protocol/json.js';
import { conform } from '../../protocol/schema.js';
import { readIfPresent, replaceFile } from '../files.js';

const NAME = 'backup.json';
const FORMAT = { format: 'airlock-backup', version: 1 } as const;

const relativePath = v.pipe(
  v.string(),
  v.check(
    (path) => !path.split('/').some((part) => ['', '.', '..'].includes(part)),
    'leaves the folder',
  ),
);
const digest = v.pipe(v.string(), v.regex(/^[0-9a-f]{64}$/));

const schema = v.strictObject({
  format: v.literal(FORMAT.format),
  version: v.literal(FORMAT.version, 'upgrade Airlock to read this version'),
  /** The SHA-256 of `records/0`, `records/1` and so on. */
  records: v.array(digest),
  /** What is under `files/`. */
  files: v.array(v.strictObject({ path: relativePath, sha256: digest })),
});

export type Manifest = Omit<v.InferOutput<typeof schema>, keyof typeof FORMAT>;

export function writeManifest(folder: string, manifest: Manifest): Promise<void> {
  return replaceFile(
    join(folder, NAME),
    `${JSON.stringify({ ...FORMAT, ...manifest }, null, 2)}\n`,
  );
}

export async function readManifest(folder: string): Promise<Manifest> {
  const bytes = await readIfPresent(join(folder, NAME));
  try {
    if (bytes === undefined) throw new Error(`it has no ${NAME}, which is written last`);
    return conform(schema, parseJson(bytes));
  } catch (cause) {
    throw damaged(folder, messageOf(cause));
  }
}

export function damaged(folder: string, reason: string): InputError {
  return new InputError('STATE_INVALID', `${folder} is not a whole backup: ${reason}`);
}
