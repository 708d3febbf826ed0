// PCRs as JSON: from nitro-cli's build-enclave, describe-eif, sign-eif or describe-enclaves, or
// from `airlock measure --json`.
import * as v from 'valibot';
import { isZero, toHex } from '../../protocol/bytes.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { isJsonObject, type JsonObject, type JsonValue, parseJson } from '../../protocol/json.js';
import { conform, looseHexBytes } from '../../protocol/schema.js';
import type { Measurements } from '../../verifier/trust.js';
import { readText } from '../io/input.js';

const pcr = v.pipe(
  looseHexBytes(48, 48),
  v.check((value) => !isZero(value), 'it is all zero, as in debug mode'),
  v.transform(toHex),
);

/** The registers that an image fixes. The others describe the parent instance. */
const imagePcrs = v.object({
  pcr0: pcr,
  pcr1: v.exactOptional(pcr),
  pcr2: v.exactOptional(pcr),
  pcr8: v.exactOptional(pcr),
});

export async function readPcrFile(path: string): Promise<Measurements[]> {
  const text = await readText(path);
  try {
    // nitro-cli's lines of progress come first where standard error was saved too.
    const start = Math.max(0, text.search(/^[ \t]*[[{]/m));
    // Their line breaks stay, so that an error names the right line.
    const json = parseJson(text.slice(0, start).replace(/./g, '') + text.slice(start));
    const images = Array.isArray(json) ? json : [json];
    if (images.length === 0) throw new Error('it lists no enclave');
    return images.map(pcrsOf);
  } catch (cause) {
    const message = `cannot take PCRs from ${path}: ${messageOf(cause)}`;
    throw new InputError('IMAGE_INVALID', message, { cause });
  }
}

function pcrsOf(image: JsonValue): Measurements {
  const fields = inLowerCase(image);
  return conform(imagePcrs, fields.measurements ? inLowerCase(fields.measurements) : fields);
}

function inLowerCase(json: JsonValue): JsonObject {
  if (!isJsonObject(json)) throw new Error('expected an object with "Measurements"');
  const entries = Object.entries(json).map(([key, value]) => [key.toLowerCase(), value] as const);
  if (new Map(entries).size < entries.length) throw new Error('it names a field twice');
  return Object.fromEntries(entries);
}
