// Picks from a repository the files that an enclave needs, and makes those that it lacks.
import { readFile } from 'node:fs/promises';
import { posix } from 'node:path';
import { CHOICES_FILE, type Choices, readChoices } from '../enclave/model/choices.js';
import { chooseGraph, externalFiles, WEIGHTS } from '../enclave/model/files.js';
import { readWhole } from '../enclave/model/folder.js';
import { GENAI_SETTINGS, SETTINGS_FILES } from '../enclave/model/manifest.js';
import { WEIGHTED_STEPS } from '../enclave/model/tasks/embed/steps.js';
import { hasHead, readModelConfig } from '../enclave/model/text/config.js';
import { poolingFile, readModules } from '../enclave/model/text/modules.js';
import { TOKENIZER } from '../enclave/model/text/tokenizer-files.js';
import { messageOf } from '../protocol/errors.js';
import { Checkpoint, SAFETENSORS, SHARDS } from './checkpoint.js';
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

const BITS = { int8: 8, int4: 4 } as const;

export type Quantization = keyof typeof BITS;

export interface Packaging extends Choices {
  /** It needs no place among the choices, since it gives other weights, and so another hash. */
  quantize?: Quantization | undefined;
}

/** Each file's bytes, or the path of a large one. */
export type Gathered = Map<string, Uint8Array | string>;
type Files = Map<string, Uint8Array>;

export async function gather(repository: Repository, given: Packaging): Promise<Gathered> {
  const files = await readSettings(repository, settingsFolder(repository, given.graph));
  const chosen = given.graph ?? readChoices({ files }).graph;
  const own = chosen === undefined ? ownArchitecture(repository, files) : 'a graph was chosen';
  if (given.quantize && (typeof own === 'string' || !('layers' in own)))
    throw new Error(
      `--quantize applies to a decoder whose graph Airlock writes, and for this model it does not: ${typeof own === 'string' ? own : 'it is an encoder'}`,
    );
  const graphs = repository.files.filter((name) => /^(?:onnx\/)?[^/]+\.onnx$/.test(name));
  if (typeof own === 'string' && chosen === undefined && graphs.length === 0) {
    const nested = repository.files.filter((name) => name.endsWith('.onnx'));
    if (nested.length > 0)
      throw new Error(
        `it has no ${WEIGHTS}, and ${own}; --graph picks one of ${nested.join(', ')}`,
      );
    throw new Error(`it has no ONNX graph, and ${own}. ${exportAdvice(repository, files)}`);
  }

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
      : await writtenGraph(repository, files, own, given.quantize);
  return new Map([...files, ...large]);
}

/** onnxruntime-genai's repositories have a folder for each variant, with the settings beside its graph. */
function settingsFolder({ files }: Repository, graph = ''): string {
  const folder = posix.dirname(graph);
  return files.includes(posix.join(folder, GENAI_SETTINGS)) ? folder : '.';
}

async function readSettings(repository: Repository, folder: string): Promise<Files> {
  const files: Files = new Map();
  const add = async (names: readonly string[]): Promise<void> => {
    for (const name of names) {
      const path = [posix.join(folder, name), name].find((one) => repository.files.includes(one));
      if (path && !files.has(name)) files.set(name, await readWhole(await repository.fetch(path)));
    }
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
  quantize: Quantization | undefined,
): Promise<Gathered> {
  const checkpoint = await Checkpoint.fetch(repository, { files });
  const written: Gathered =
    'layers' in architecture
      ? decoderFiles(architecture, checkpoint, quantize && BITS[quantize])
      : new Map([[WEIGHTS, encoderGraph(architecture, [...checkpoint.tensors.values()])]]);
  return quantize ? written : new Map([...checkpoint.paths, ...written]);
}

function exportAdvice({ origin, name }: Repository, files: Files): string {
  const config = readModelConfig({ files });
  const embeds = readModules({ files })?.some(({ type }) => type === 'Pooling');
  let task = '';
  if (!embeds && hasHead(config, 'ForSequenceClassification'))
    task = ' --library-name transformers --task text-classification';
  if (!embeds && ['ForCausalLM', 'LMHeadModel'].some((suffix) => hasHead(config, suffix)))
    task = ' --task text-generation-with-past';
  const limit = embeds ? ", with the author's max_seq_length as --max-tokens" : '';
  const quoted = (word: string): string =>
    /^[\w./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
  return `Export it with Optimum, and serve that folder${limit}: optimum-cli export onnx --model ${quoted(origin)}${task} ${quoted(`${name}-onnx`)}`;
}
