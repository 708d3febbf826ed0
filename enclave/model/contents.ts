// A model's files in memory. Nothing that loads the model goes back to the disk.
import { posix } from 'node:path';
import { messageOf } from '../../protocol/errors.js';
import { parseJson } from '../../protocol/json.js';
import { conform, type Schema } from '../../protocol/schema.js';

export interface ModelContents {
  /** The name of the ONNX file among `files`. */
  graph: string;
  /** By their paths from the model's folder, with `/` between the parts. */
  files: ReadonlyMap<string, Uint8Array>;
}

/** The name among a model's files of `path`, which the file `from` gives. */
export function nameFrom(from: string, path: string): string {
  // A control character or a backslash could forge a line of the manifest.
  if (!/^[^/*][^:*]*$/.test(path) || /[\p{Cc}\\]/u.test(path) || path.split('/').includes('..')) {
    throw new Error(
      `${from} names ${JSON.stringify(path.slice(0, 200))}, which is not a plain path inside the model's folder`,
    );
  }
  return posix.join(posix.dirname(from), path);
}

export function fileOf({ files }: Pick<ModelContents, 'files'>, name: string): Uint8Array {
  const bytes = files.get(name);
  if (bytes === undefined) throw new Error(`${name} is missing`);
  return bytes;
}

/** Gives undefined if the model has no such file. */
export function readConfig<T>(
  { files }: Pick<ModelContents, 'files'>,
  name: string,
  schema: Schema<T>,
): T | undefined {
  const bytes = files.get(name);
  if (bytes === undefined) return undefined;
  try {
    return conform(schema, parseJson(decodeConfig(bytes)));
  } catch (cause) {
    throw new Error(`${name}: ${messageOf(cause)}`, { cause });
  }
}

/** PowerShell saves an edited file as UTF-16. Python writes Infinity and NaN, which JSON lacks. */
function decodeConfig(bytes: Uint8Array): string {
  const encoding = bytes[0] === 0xff && bytes[1] === 0xfe ? 'utf-16le' : 'utf-8';
  const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  // No line of JSON ends inside a string, so this matches only a bare word.
  return text.replace(/(?<=\s)(?:-?Infinity|NaN)(?=,?\r?$)/gm, 'null');
}
