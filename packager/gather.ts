// Picks from a repository the files that an enclave needs, and makes those that it lacks.
import { open, readFile } from 'node:fs/promises';
import * as v from 'valibot';
import { CHOICES_FILE, type Choices, readChoices } from '../enclave/model/choices.js';
import { nameFrom, readConfig } from '../enclave/model/contents.js';
import { chooseGraph, externalFiles, WEIGHTS } from '../enclave/model/files.js';
import { readWhole } from '../enclave/model/folder.js';
import { SETTINGS_FILES } from '../enclave/model/manifest.js';
import { headerLength, listTensors, type StoredTensor } from '../enclave/model/safetensors.js';
import { WEIGHTED_STEPS } from '../enclave/model/tasks/embed/steps.js';
import { hasHead, readModelConfig } from '../enclave/model/text/config.js';
import { poolingFile, readModules } from '../enclave/model/text/modules.js';
import { TOKENIZER } from '../enclave/model/text/tokenizer-files.js';
import { messageOf } from '../protocol/errors.js';
import { type Architecture, readArchitecture } from './graph/architecture.js';
import {
  DECODER_TYPES,
  type DecoderArchitecture,
  readDecoder,
} from './graph/decoder/architecture.js';
import { decoderFiles } from './graph/decoder/decoder.js';
import { encoderGraph } from './graph/encoder.js';
import type { Repository } from './repository.js';
import { convertVocabulary, vocabularyFiles } from './vocabulary.js';

const SAFETENSORS = 'model.safetensors';
const SHARDS = `${SAFETENSORS}.index.json`;
/** The limit of the format itself. */
const MAX_HEADER_BYTES = 100_000_000;

/** Each file's bytes, or the path of a large one. */
export type Gathered = Map<string, Uint8Array | string>;
type Files = Map<string, Uint8Array>;

export async function gather(repository: Repository, given: Choices): Promise<Gathered> {
  const files = await readSettings(repository);
  const chosen = given.graph ?? readChoices({ files }).graph;
  const own = chosen === undefined ? ownArchitecture(repository, files) : 'a graph was chosen';
  const graphs = repository.files.filter((name) => /^(?:onnx\/)?[^/]+\.onnx$/.test(name));
  if (typeof own === 'string' && chosen === undefined && graphs.length === 0)
    throw new Error(`it has no ONNX graph, and ${own}. ${exportAdvice(repository, files)}`);

  if (!files.has(TOKENIZER)) {
    const names = vocabularyFiles(files);
    if (names?.every((name) => repository.files.includes(name)))
      files.set(
        TOKENIZER,
        await convertVocabulary(files, names, async (name) =>
          readFile(await repository.fetch(name)),
        ),
      );
    else if (typeof own !== 'string')
      throw new Error(
        `it has no ${TOKENIZER}, nor a vocabulary that Airlock converts. ${exportAdvice(repository, files)}`,
      );
  }
  const large =
    typeof own === 'string'
      ? await publishedGraph(repository, chooseGraph(graphs, chosen))
      : await writtenGraph(repository, files, own);
  return new Map([...files, ...large]);
}

async function readSettings(repository: Repository): Promise<Files> {
  const files: Files = new Map();
  const add = async (names: readonly string[]): Promise<void> => {
    for (const name of names.filter((one) => repository.files.includes(one) && !files.has(one)))
      files.set(name, await readWhole(await repository.fetch(name)));
  };
  await add([...SETTINGS_FILES, CHOICES_FILE, SHARDS]);
  const modules = readModules({ files });
  const steps = (modules ?? []).flatMap(({ type, config, weights }) =>
    WEIGHTED_STEPS.includes(type) ? [config, weights] : [config],
  );
  await add([poolingFile(modules), ...steps]);
  return files;
}

/** Gives the reason where Airlock cannot write the graph. */
function ownArchitecture(
  { files: names }: Repository,
  files: Files,
): Architecture | DecoderArchitecture | string {
  if (names.includes('adapter_config.json'))
    return 'Airlock does not apply an adapter (adapter_config.json)';
  if (!files.has('config.json')) return 'no config.json';
  try {
    const decodes = DECODER_TYPES.includes(readModelConfig({ files }).model_type);
    const architecture = decodes ? readDecoder({ files }) : readArchitecture({ files });
    return names.includes(SAFETENSORS) || files.has(SHARDS) ? architecture : `no ${SAFETENSORS}`;
  } catch (error) {
    return messageOf(error);
  }
}

async function publishedGraph(repository: Repository, graph: string): Promise<Gathered> {
  if (!repository.files.includes(graph)) {
    const others = repository.files.filter((name) => name.endsWith('.onnx'));
    throw new Error(`it has no ${graph}; its graphs are ${JSON.stringify(others)}`);
  }
  const path = await repository.fetch(graph);
  const gathered: Gathered = new Map([[graph, path]]);
  for (const name of externalFiles({ graph, files: new Map([[graph, await readWhole(path)]]) }))
    gathered.set(name, await repository.fetch(name));
  return gathered;
}

async function writtenGraph(
  repository: Repository,
  files: Files,
  architecture: Architecture | DecoderArchitecture,
): Promise<Gathered> {
  const index = repository.files.includes(SAFETENSORS)
    ? undefined
    : readConfig({ files }, SHARDS, v.object({ weight_map: v.record(v.string(), v.string()) }));
  const shards = new Set(
    Object.values(index?.weight_map ?? [SAFETENSORS]).map((name) => nameFrom(SHARDS, name)),
  );
  const gathered: Gathered = new Map();
  const tensors: StoredTensor[] = [];
  for (const name of [...shards].sort()) {
    const path = await repository.fetch(name);
    gathered.set(name, path);
    tensors.push(...(await readHeader(name, path)));
  }
  if ('layers' in architecture)
    return new Map([...gathered, ...decoderFiles(architecture, tensors)]);
  return gathered.set(WEIGHTS, encoderGraph(architecture, tensors));
}

async function readHeader(name: string, path: string): Promise<StoredTensor[]> {
  const file = await open(path);
  try {
    const { size } = await file.stat();
    const start = async (length: number): Promise<Uint8Array> =>
      (await file.read(new Uint8Array(Math.min(length, size, MAX_HEADER_BYTES)), { position: 0 }))
        .buffer;
    return listTensors(name, await start(headerLength(await start(8))), size);
  } finally {
    await file.close();
  }
}

function exportAdvice({ origin, name }: Repository, files: Files): string {
  const config = readModelConfig({ files });
  const embeds = readModules({ files })?.some(({ type }) => type === 'Pooling');
  let task = '';
  if (!embeds && hasHead(config, 'ForSequenceClassification'))
    task = ' --library-name transformers --task text-classification';
  const limit = embeds ? ", with the author's max_seq_length as --max-tokens" : '';
  const quoted = (word: string): string =>
    /^[\w./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
  return `Export it with Optimum, and serve that folder${limit}: optimum-cli export onnx --model ${quoted(origin)}${task} ${quoted(`${name}-onnx`)}`;
}
