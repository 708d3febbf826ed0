// Which of a folder's files can change an answer, and so belong to the model and its hash.
import * as v from 'valibot';
import type { Choices } from './choices.js';
import { fileOf, type ModelContents, readConfig } from './contents.js';
import { namesOf } from './graph/walk.js';
import { namedOutput, WHOLE } from './tasks/embed/output.js';
import { normalizeSchema, WEIGHTED_STEPS } from './tasks/embed/steps.js';
import { ADDED_TOKENS_FILE, SPECIAL_TOKENS_FILE } from './text/added-tokens.js';
import { hasHead, labelsOf, readModelConfig } from './text/config.js';
import {
  MODEL_SETTINGS,
  MODULES,
  poolingFile,
  readModules,
  TRANSFORMER_SETTINGS,
} from './text/modules.js';
import {
  CHAT_TEMPLATE,
  readTokenizer,
  TOKENIZER,
  TOKENIZER_SETTINGS,
} from './text/tokenizer-files.js';

const ALWAYS = ['config.json', MODEL_SETTINGS, MODULES, TOKENIZER, TOKENIZER_SETTINGS];
const OLDER = [SPECIAL_TOKENS_FILE, ADDED_TOKENS_FILE];
export const GENERATION_SETTINGS = 'generation_config.json';
export const GENAI_SETTINGS = 'genai_config.json';
export const TOOL_TEMPLATE = 'additional_chat_templates/tool_use.jinja';
const OF_DECODERS = [CHAT_TEMPLATE, TOOL_TEMPLATE, GENERATION_SETTINGS, GENAI_SETTINGS];

/** Those at a folder's root that `addCompanions` may ask for. */
export const SETTINGS_FILES = [...ALWAYS, ...TRANSFORMER_SETTINGS, ...OLDER, ...OF_DECODERS];

/** Gives undefined if the folder has no such file. */
export type ReadFile = (name: string) => Promise<Uint8Array | undefined>;

/**
 * Adds them to `files`, which holds the graph. Users pin model hashes, so a file that the first
 * release did not read joins only where it changes the answer.
 */
export async function addCompanions(
  graph: string,
  files: Map<string, Uint8Array>,
  choices: Choices,
  read: ReadFile,
): Promise<void> {
  const contents: ModelContents = { graph, files };
  const add = async (name: string): Promise<boolean> => {
    const bytes = files.has(name) ? undefined : await read(name);
    if (bytes !== undefined) files.set(name, bytes);
    return bytes !== undefined;
  };
  for (const name of ALWAYS) await add(name);
  for (const name of TRANSFORMER_SETTINGS) if (await add(name)) break;
  const modules = readModules(contents);
  await add(poolingFile(modules));
  if (!files.has(TOKENIZER)) return;

  if (isDecoder(contents)) {
    for (const name of [...OF_DECODERS, ...OLDER]) await add(name);
    return;
  }

  const output = namedOutput(namesOf(fileOf(contents, graph), 'outputs'), choices);
  for (const { type, config, weights } of output === WHOLE ? [] : (modules ?? [])) {
    if (WEIGHTED_STEPS.includes(type)) for (const name of [config, weights]) await add(name);
    if (
      type === 'Normalize' &&
      (await add(config)) &&
      v.is(normalizeSchema, readConfig(contents, config, v.unknown()))
    )
      files.delete(config);
  }

  const config = readModelConfig(contents);
  const reranks = hasHead(config, 'ForSequenceClassification') && labelsOf(config).length === 1;
  if (reranks || (output !== undefined && output !== WHOLE && !modules && !choices.pooling))
    await add(CHAT_TEMPLATE);

  const older: string[] = [];
  for (const name of OLDER) if (await add(name)) older.push(name);
  const withAll = older.length > 0 && tokensNamed(files);
  for (const name of older) {
    const without = new Map(files);
    without.delete(name);
    if (tokensNamed(without) === withAll) files.delete(name);
  }
}

/** Whether the model writes text: it has a tokenizer, and its graph gives the next token's logits. */
export function isDecoder(contents: ModelContents): boolean {
  const graph = fileOf(contents, contents.graph);
  const inputs = namesOf(graph, 'inputs');
  const outputs = namesOf(graph, 'outputs');
  if (
    !contents.files.has(TOKENIZER) ||
    !inputs.includes('input_ids') ||
    !outputs.includes('logits')
  )
    return false;
  if (inputs.includes('past_key_values.0.key')) return true;
  // With no cache, only its head tells it from a masked language model.
  const config = readModelConfig(contents);
  const causal = hasHead(config, 'ForCausalLM') || hasHead(config, 'GPT2LMHeadModel');
  return causal && outputs.length === 1;
}

/** What the tokenizer's older files can change. A fault in any of its files is for the load to name. */
function tokensNamed(files: ReadonlyMap<string, Uint8Array>): string {
  try {
    const { added, roles, wrap } = readTokenizer({ files }) ?? {};
    return JSON.stringify([added, wrap && [roles?.bos_token, roles?.eos_token]]);
  } catch (error) {
    return String(error);
  }
}
