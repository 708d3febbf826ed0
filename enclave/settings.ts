import { readFile } from 'node:fs/promises';
import * as v from 'valibot';
import { FRAME_OVERHEAD_BYTES, MAX_FRAME_BYTES } from '../link/frames.js';
import { MODEL_HASH_SCHEMES } from '../protocol/air/claims.js';
import { InputError, messageOf } from '../protocol/errors.js';
import { MAX_JSON_DEPTH, parseJson } from '../protocol/json.js';
import { conform } from '../protocol/schema.js';
import { STREAM_SECONDS } from '../protocol/stream/frames.js';
import { CACHE_MEMORY_MIB, RUN_MEMORY_MIB, RUN_SECONDS } from './model/limits.js';

const text = v.pipe(v.string(), v.nonEmpty());
const whole = (min: number, max: number): v.GenericSchema<number> =>
  v.pipe(v.number(), v.integer(), v.minValue(min), v.maxValue(max));

export const settingsSchema = v.strictObject({
  /** Without one, the enclave awaits its model from the relay. */
  model: v.optional(text),
  hashScheme: v.optional(v.picklist(MODEL_HASH_SCHEMES)),
  modelVersion: v.optional(text),
  issuer: v.optional(text),
  workers: v.optional(whole(1, 256)),
  runSeconds: v.optional(whole(RUN_SECONDS.min, RUN_SECONDS.max)),
  streamSeconds: v.optional(whole(STREAM_SECONDS.min, STREAM_SECONDS.max)),
  runMemoryMib: v.optional(whole(RUN_MEMORY_MIB.min, RUN_MEMORY_MIB.max)),
  cacheMemoryMib: v.optional(whole(CACHE_MEMORY_MIB.min, CACHE_MEMORY_MIB.max)),
  maxNesting: v.optional(whole(4, MAX_JSON_DEPTH)),
  tallySeconds: v.optional(whole(1, 86_400)),
  maxFrameBytes: v.optional(whole(2 * FRAME_OVERHEAD_BYTES, MAX_FRAME_BYTES)),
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
