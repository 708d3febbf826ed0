import * as v from 'valibot';
import { base64, base64url, fromHex } from './bytes.js';

export type Schema<T> = v.GenericSchema<unknown, T>;

/** Parses outside data into a typed value, or throws a plain error that names the field. */
export function conform<T>(schema: Schema<T>, input: unknown): T {
  const result = v.safeParse(schema, input, { abortEarly: true });
  if (result.success) return result.output;
  const [issue] = result.issues;
  const field = v.getDotPath(issue)?.slice(0, 128);
  if (field === undefined) throw new Error(issue.message.slice(0, 200));
  if (issue.expected === 'never') throw new Error(`unknown field "${field}"`);
  if (issue.input === undefined) throw new Error(`"${field}" is missing`);
  throw new Error(`"${field}": ${issue.message.slice(0, 200)}`);
}

/** Reads a CBOR map with text keys as the object that `schema` describes. */
export function cborObject<T>(schema: Schema<T>): Schema<T> {
  return v.pipe(
    v.custom<Map<string, unknown>>(hasTextKeys, 'expected a map with text keys'),
    v.transform((map): unknown => Object.fromEntries(map)),
    schema,
  );
}

function hasTextKeys(value: unknown): boolean {
  if (!(value instanceof Map)) return false;
  for (const key of value.keys()) if (typeof key !== 'string') return false;
  return true;
}

/** A byte string of `min` to `max` bytes. */
export function bytes(min: number = 0, max: number = Infinity): v.GenericSchema<Uint8Array> {
  const size = min === max ? `${min}` : max === Infinity ? `at least ${min}` : `${min} to ${max}`;
  return v.custom<Uint8Array>(
    (value) => value instanceof Uint8Array && value.length >= min && value.length <= max,
    ({ input }) =>
      input instanceof Uint8Array
        ? `expected ${size} bytes, found ${input.length}`
        : 'expected a byte string',
  );
}

/** Bytes as a JSON list of numbers. */
export const byteArray: Schema<Uint8Array> = v.pipe(
  v.array(v.pipe(v.number(), v.integer(), v.minValue(0), v.maxValue(255))),
  v.transform((values) => Uint8Array.from(values)),
);

export const uint: v.GenericSchema<number> = v.pipe(v.number(), v.safeInteger(), v.minValue(0));

/** CBOR gives a number up to 2^53 and a bigint beyond. */
export const uint64: Schema<bigint> = v.pipe(
  v.union([v.number(), v.bigint()], 'expected an unsigned integer'),
  v.transform((value) => BigInt(value)),
  v.minValue(0n),
);

type EncodedBytes = (min?: number, max?: number) => Schema<Uint8Array>;

function encoded(name: string, decode: (text: string) => Uint8Array): EncodedBytes {
  return (min, max) =>
    v.pipe(
      v.string(`expected ${name} text`),
      v.rawTransform(({ dataset, addIssue, NEVER }) => {
        try {
          return decode(dataset.value);
        } catch {
          addIssue({ message: `not valid ${name}` });
          return NEVER;
        }
      }),
      bytes(min, max),
    );
}

export const hexBytes: EncodedBytes = encoded('hex', fromHex);
export const base64Bytes: EncodedBytes = encoded('base64', (text) => base64.decode(text));
export const base64urlBytes: EncodedBytes = encoded('base64url', (text) => base64url.decode(text));

/** Hex as people paste it: with `0x`, colons or line breaks. */
export const looseHexBytes: EncodedBytes = encoded('hex', (text) =>
  fromHex(text.replace(/^\s*0x|[\s:]/gi, '')),
);
