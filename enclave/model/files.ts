import { readdir, stat } from 'node:fs/promises';
import { basename, dirname, join, parse, resolve } from 'node:path';
import { MessageChannel } from 'node:worker_threads';
import type { ModelHashScheme } from '../../protocol/air/claims.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { addChoices, CHOICES_FILE, type Choices, choiceFlags } from './choices.js';
import { fileOf, type ModelContents, nameFrom } from './contents.js';
import { folderName, ifMissing, readInside, readWhole } from './folder.js';
import { externalLocations } from './graph/external-data.js';
import { hashModel } from './hash.js';
import { addCompanions } from './manifest.js';

export const WEIGHTS = 'model.onnx';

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
export async function readModel(
  path: string,
  wanted?: ModelHashScheme,
  given: Choices = {},
): Promise<ModelFiles> {
  try {
    const isFolder = (await stat(path)).isDirectory();
    const folder = isFolder ? resolve(path) : dirname(resolve(path));
    const read = (name: string) => readWhole(join(folder, name)).catch(ifMissing(undefined));
    const files = new Map<string, Uint8Array>();
    const [flag] = choiceFlags(given);
    if (!isFolder && flag)
      throw new Error(`${flag} applies to a model's folder, and this is a file`);
    const stated = isFolder ? await read(CHOICES_FILE) : undefined;
    if (stated) files.set(CHOICES_FILE, stated);
    const choices = addChoices(files, given);

    const graph = isFolder ? chooseGraph(await listGraphs(folder), choices.graph) : basename(path);
    const contents = { graph, files: files.set(graph, await readWhole(join(folder, graph))) };
    for (const name of externalFiles(contents)) files.set(name, await readInside(folder, name));
    if (isFolder) await addCompanions(graph, files, choices, read);

    const scheme = wanted ?? (isFolder || files.size > 1 ? 'sha256-manifest' : 'sha256-single');
    const id = isFolder ? folderName(folder) : parse(path).name;
    return { id, hash: hashModel(contents, scheme), scheme, contents };
  } catch (cause) {
    throw new InputError('MODEL_INVALID', `cannot load the model ${path}: ${messageOf(cause)}`, {
      cause,
    });
  }
}

/** Gives the memory of a model's files back now, and not when the collector next looks. */
export function discard({ files }: Pick<ModelContents, 'files'>): void {
  const { port1 } = new MessageChannel();
  // A closed port takes the buffers and drops them. An open one would hold them until the next turn.
  port1.close();
  const large = [...files.values()].filter(({ length }) => length >= 1 << 20);
  port1.postMessage(
    undefined,
    large.map(({ buffer }) => buffer as ArrayBuffer),
  );
}

/** The ONNX files in a folder and in its onnx/. */
export async function listGraphs(folder: string): Promise<string[]> {
  const nested = await readdir(join(folder, 'onnx')).catch(ifMissing([]));
  const names = [...(await readdir(folder)), ...nested.map((name) => `onnx/${name}`)];
  return names.filter((name) => name.endsWith('.onnx'));
}

export function chooseGraph(graphs: readonly string[], chosen: string | undefined): string {
  if (chosen !== undefined) return nameFrom('--graph', chosen);
  const find = (name: string): string | undefined =>
    [name, `onnx/${name}`].find((path) => graphs.includes(path));
  // Older exports of a decoder have three graphs. Beside an encoder, they are half of a model.
  const graph =
    find(WEIGHTS) ?? (find('encoder_model.onnx') ? undefined : find('decoder_model_merged.onnx'));
  if (graph !== undefined) return graph;
  if (graphs.length === 1 && graphs[0] !== undefined) return nameFrom('the folder', graphs[0]);
  const choice = graphs.length > 1 ? `; --graph picks one of ${graphs.join(', ')}` : '';
  throw new Error(`the folder has no ${WEIGHTS} or onnx/${WEIGHTS}${choice}`);
}

export function externalFiles(contents: ModelContents): Set<string> {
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
