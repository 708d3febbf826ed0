// Text embeddings, as Sentence Transformers computes them from the same files.
import * as v from 'valibot';
import { InputError } from '../../protocol/errors.js';
import { uint } from '../../protocol/schema.js';
import { type ModelContents, readConfig } from './contents.js';
import { readModules } from './modules.js';
import { type Pooling, pool, poolingSchema } from './pooling.js';
import type { Runtime } from './runtime.js';
import { loadText } from './text.js';

/** The output of a graph that has all of the export's steps in it. */
const POOLED = 'sentence_embedding';
const TOKEN_STATES = ['last_hidden_state', 'token_embeddings'];
const KNOWN_STEPS = ['Transformer', 'Pooling', 'Normalize'];
const DEFAULT_POOLING: Pooling = { modes: ['mean'], includePrompt: true };

const transformerSchema = v.object({
  max_seq_length: v.nullish(uint),
  do_lower_case: v.nullish(v.boolean()),
});
const promptsSchema = v.object({
  prompts: v.nullish(v.record(v.string(), v.nullable(v.string())), {}),
  default_prompt_name: v.nullish(v.string()),
});

export interface Embedding {
  vector: Float32Array;
  tokens: number;
}

/** `dimensions` keeps only the first so many, before normalising. */
export type Embed = (text: string, dimensions?: number) => Promise<Embedding>;

/** Gives undefined unless the files describe a text encoder. */
export function loadEncoder(contents: ModelContents, runtime: Runtime): Embed | undefined {
  const output = chooseOutput(runtime);
  if (output === undefined) return undefined;
  const transformer = readConfig(contents, 'sentence_bert_config.json', transformerSchema);
  const runText = loadText(contents, runtime, transformer?.max_seq_length ?? undefined);
  if (runText === undefined) return undefined;
  const { prompt, modes, normalize } = readSteps(contents, output === POOLED);

  return async (text, dimensions) => {
    const prepared = (prompt + text).trim();
    const { tokens, shape, values } = await runText(
      transformer?.do_lower_case ? prepared.toLowerCase() : prepared,
      output,
    );
    if (tokens === 0) throw new InputError('BAD_REQUEST', 'a text has no tokens');
    const [, , size] = shape;
    const whole = size === undefined ? values : pool(values, tokens, size, modes);
    if (!whole.every(Number.isFinite))
      throw new InputError('MODEL_INVALID', 'the model gave an embedding that is not finite');
    if (dimensions !== undefined && dimensions > whole.length) {
      throw new InputError(
        'BAD_REQUEST',
        `"dimensions" is ${dimensions}, and the model has ${whole.length}`,
      );
    }
    const kept = whole.slice(0, dimensions);
    const norm = normalize ? Math.max(Math.hypot(...kept), 1e-12) : 1;
    return { vector: Float32Array.from(kept, (value) => value / norm), tokens };
  };
}

function chooseOutput({ outputs }: Runtime): string | undefined {
  const named = [POOLED, ...TOKEN_STATES].find((name) =>
    outputs.some((spec) => spec.name === name),
  );
  if (named !== undefined) return named;
  const [first] = outputs;
  return first && !first.name.endsWith('logits') && [2, 3].includes(first.shape.length)
    ? first.name
    : undefined;
}

/** A step that is left out would give plausible numbers that are wrong, so an unknown one is an error. */
function readSteps(
  contents: ModelContents,
  pooledInGraph: boolean,
): Pick<Pooling, 'modes'> & { prompt: string; normalize: boolean } {
  const { steps = [], poolingFile } = readModules(contents);
  const unknown = steps.find((step) => !KNOWN_STEPS.includes(step));
  if (unknown !== undefined && !pooledInGraph) {
    throw new Error(
      `modules.json has a ${unknown} step; export a graph that includes it and gives "${POOLED}"`,
    );
  }
  const pooling = readConfig(contents, poolingFile, poolingSchema);
  if (pooling === undefined && steps.includes('Pooling') && !pooledInGraph) {
    throw new Error(`modules.json has a Pooling step, and ${poolingFile} is missing`);
  }
  const { modes, includePrompt } = pooling ?? DEFAULT_POOLING;
  const prompt = readPrompt(contents);
  if (prompt !== '' && !includePrompt)
    throw new Error('a default prompt with "include_prompt": false is not supported');
  return { prompt, modes, normalize: steps.includes('Normalize') };
}

function readPrompt(contents: ModelContents): string {
  const file = 'config_sentence_transformers.json';
  const config = readConfig(contents, file, promptsSchema);
  const name = config?.default_prompt_name;
  if (!name) return '';
  if (Object.hasOwn(config.prompts, name)) return config.prompts[name] ?? '';
  throw new Error(`${file} has no prompt called "${name}"`);
}
