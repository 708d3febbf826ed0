import { readFile, stat } from 'node:fs/promises';
import { basename, join, parse, resolve } from 'node:path';
import type { ModelHashScheme } from '../../protocol/air/claims.js';
import { toHex, utf8 } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { InputError, messageOf } from '../../protocol/errors.js';

export const WEIGHTS = 'model.onnx';

/** The files of a Hugging Face folder that can change an answer, in the manifest's order. */
const FOLDER_FILES = ['config.json', WEIGHTS, 'tokenizer.json', 'tokenizer_config.json'] as const;

export type ModelContents = Partial<Record<(typeof FOLDER_FILES)[number], Uint8Array>> & {
  [WEIGHTS]: Uint8Array;
};

export interface ModelFiles {
  /** The folder's name, or the file's without its extension. */
  id: string;
  hash: Uint8Array;
  scheme: ModelHashScheme;
  contents: ModelContents;
}

/** Reads a model once. What is hashed here is what runs: nothing goes back to the disk. */
export async function readModel(path: string): Promise<ModelFiles> {
  try {
    return (await stat(path)).isDirectory()
      ? await readFolder(resolve(path))
      : await readSingle(path);
  } catch (cause) {
    throw new InputError('MODEL_INVALID', `cannot read the model ${path}: ${messageOf(cause)}`, {
      cause,
    });
  }
}

async function readSingle(path: string): Promise<ModelFiles> {
  const weights = await readFile(path);
  return {
    id: parse(path).name,
    hash: sha256(weights),
    scheme: 'sha256-single',
    contents: { [WEIGHTS]: weights },
  };
}

/** The manifest is what `sha256sum` prints for the files, so anyone can reproduce the hash. */
async function readFolder(folder: string): Promise<ModelFiles> {
  const found: Partial<ModelContents> = {};
  let manifest = '';
  for (const name of FOLDER_FILES) {
    const bytes = await readFile(join(folder, name)).catch((error: NodeJS.ErrnoException) => {
      if (error.code !== 'ENOENT') throw error;
    });
    if (bytes === undefined) continue;
    found[name] = bytes;
    manifest += `${toHex(sha256(bytes))}  ${name}\n`;
  }
  const weights = found[WEIGHTS];
  if (weights === undefined) throw new Error(`the folder has no ${WEIGHTS}`);
  return {
    id: basename(folder),
    hash: sha256(utf8(manifest)),
    scheme: 'sha256-manifest',
    contents: { ...found, [WEIGHTS]: weights },
  };
}
