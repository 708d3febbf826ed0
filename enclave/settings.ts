import { readFile } from 'node:fs/promises';
import * as v from 'valibot';
import { MODEL_HASH_SCHEMES } from '../protocol/air/claims.js';
import { InputError, messageOf } from '../protocol/errors.js';
import { parseJson } from '../protocol/json.js';
import { conform } from '../protocol/schema.js';

const text = v.pipe(v.string(), v.nonEmpty());

const settingsSchema = v.strictObject({
  model: text,
  hashScheme: v.optional(v.picklist(MODEL_HASH_SCHEMES)),
  modelVersion: v.optional(text),
  issuer: v.optional(text),
  workers: v.optional(v.pipe(v.number(), v.integer(), v.minValue(1), v.maxValue(256))),
});

/** What the build of an image decides. The file is in the image, so it is measured. */
export type ImageSettings = v.InferOutput<typeof settingsSchema>;

export async function readSettings(path: string): Promise<ImageSettings> {
  try {
    return conform(settingsSchema, parseJson(await readFile(path)));
  } catch (cause) {
    throw new InputError('CONFIG_INVALID', `cannot use ${path}: ${messageOf(cause)}`, { cause });
  }
}
