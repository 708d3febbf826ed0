import { open, readdir, realpath, stat } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, parse, relative, resolve, sep } from 'node:path';
import type { ModelHashScheme } from '../../protocol/air/claims.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { fileOf, type ModelContents, nameFrom } from './contents.js';
import { externalLocations } from './external-data.js';
import { hashModel } from './hash.js';
import { readModules } from './modules.js';

export const WEIGHTS = 'model.onnx';

/** The files of a Hugging Face export that can change an answer, beside the pooling step's. */
const CONFIG_FILES = [
  'config.json',
  'config_sentence_transformers.json',
  'modules.json',
  'sentence_bert_config.json',
  'tokenizer.json',
  'tokenizer_config.json',
];
const READ_STEP_BYTES = 1 << 30;

export interface ModelFiles {
  /** The folder's name, or the file's without its extension. */
  id: string;
  hash: Uint8Array;
  scheme: ModelHashScheme;
  contents: ModelContents;
}

/**
 * Reads a model once. What is hashed here is what runs: nothing goes back to the disk. Unless
 * `wanted` says otherwise, a lone file gets `sha256-single`, and anything else `sha256-manifest`.
 */
export async function readModel(path: string, wanted?: ModelHashScheme): Promise<ModelFiles> {
  try {
    const isFolder = (await stat(path)).isDirectory();
    const folder = isFolder ? resolve(path) : dirname(resolve(path));
    const graph = isFolder ? await findGraph(folder) : basename(path);
    const files = new Map([[graph, await readWhole(join(folder, graph))]]);
    const contents = { graph, files };

    for (const name of externalFiles(contents)) files.set(name, await readInside(folder, name));
    if (isFolder) {
      const readIfPresent = async (name: string): Promise<void> => {
        if (files.has(name)) return;
        const bytes = await readWhole(join(folder, name)).catch(ifMissing(undefined));
        if (bytes !== undefined) files.set(name, bytes);
      };
      for (const name of CONFIG_FILES) await readIfPresent(name);
      await readIfPresent(readModules(contents).poolingFile);
    }

    const scheme = wanted ?? (isFolder || files.size > 1 ? 'sha256-manifest' : 'sha256-single');
    const id = isFolder ? basename(folder) : parse(path).name;
    return { id, hash: hashModel(contents, scheme), scheme, contents };
  } catch (cause) {
    throw new InputError('MODEL_INVALID', `cannot load the model ${path}: ${messageOf(cause)}`, {
      cause,
    });
  }
}

async function findGraph(folder: string): Promise<string> {
  const nested = await readdir(join(folder, 'onnx')).catch(ifMissing([]));
  const names = [...(await readdir(folder)), ...nested.map((name) => `onnx/${name}`)];
  const graphs = names.filter((name) => name.endsWith('.onnx'));
  const graph = [WEIGHTS, `onnx/${WEIGHTS}`].find((name) => graphs.includes(name));
  if (graph !== undefined) return graph;
  if (graphs.length === 1 && graphs[0] !== undefined) return nameFrom('the folder', graphs[0]);
  const choice =
    graphs.length > 1 ? `, and it is not clear which to take of ${graphs.join(', ')}` : '';
  throw new Error(`the folder has no ${WEIGHTS} or onnx/${WEIGHTS}${choice}`);
}

function externalFiles(contents: ModelContents): Set<string> {
  const { graph } = contents;
  const bytes = fileOf(contents, graph);
  let locations: string[];
  try {
    if (bytes.length === 0) throw new Error('it is empty');
    locations = externalLocations(bytes);
  } catch (cause) {
    const pointer = Buffer.from(bytes.subarray(0, 40)).includes('git-lfs');
    const reason = pointer ? 'it is a Git LFS pointer; run git lfs pull' : messageOf(cause);
    throw new Error(`${graph} is not a valid ONNX file: ${reason}`, { cause });
  }
  const names = new Set(locations.map((location) => nameFrom(graph, location)));
  names.delete(graph);
  return names;
}

/** A graph chooses these names and can put the bytes in its output, so no link may lead out. */
async function readInside(folder: string, name: string): Promise<Uint8Array> {
  const path = await realpath(join(folder, name)).catch(ifMissing(undefined));
  if (path === undefined) throw new Error(`its external data file ${name} is missing`);
  const way = relative(await realpath(folder), path);
  if (way.split(sep)[0] === '..' || isAbsolute(way)) {
    throw new Error(
      `its external data file ${name} is a link that leads outside the model's folder; copy the file in`,
    );
  }
  return readWhole(path);
}

/** `readFile` stops at 2 GiB, and would wait for ever on a pipe. */
async function readWhole(path: string): Promise<Uint8Array> {
  const found = await stat(path);
  if (!found.isFile()) throw new Error(`${path} is not a regular file`);
  const bytes = new Uint8Array(found.size);
  const file = await open(path);
  try {
    for (let at = 0; at < bytes.length; ) {
      const { bytesRead } = await file.read(bytes.subarray(at, at + READ_STEP_BYTES));
      if (bytesRead === 0) throw new Error(`${path} shrank while it was read`);
      at += bytesRead;
    }
    return bytes;
  } finally {
    await file.close();
  }
}

function ifMissing<T>(fallback: T): (error: NodeJS.ErrnoException) => T {
  return (error) => {
    if (error.code === 'ENOENT' || error.code === 'ENOTDIR') return fallback;
    throw error;
  };
}
