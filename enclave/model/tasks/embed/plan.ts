// An embedding model's files as one description, as Sentence Transformers reads them.
import type { ModelContents } from '../../contents.js';
import { type RowOutput, takesBags } from '../../text/feed.js';
import {
  MODEL_SETTINGS,
  MODULES,
  type Module,
  poolingFile,
  readModelSettings,
  readModules,
  requireFirstStep,
  TRANSFORMER_SETTINGS,
  type TransformerSettings,
  unknownStep,
} from '../../text/modules.js';
import { type Loading, planText, SAMPLES, type TextPlan } from '../../text/plan.js';
import { runTexts } from '../../text/run.js';
import { splitterOf } from '../../text/splitter.js';
import { type Bag, planBag } from './bags.js';
import type { PoolingMode } from './modes.js';
import { namedOutput, WHOLE } from './output.js';
import { type Pooling, pool, readPooling } from './pooling.js';
import { applyStep, norm, readStep, type Step } from './steps.js';

export interface Prompt {
  text: string;
  /** How many tokens at the start of a row the pooling leaves out. Undefined: it cannot. */
  skip: number | undefined;
}

export interface EmbedTask {
  kind: 'embedding';
  text: TextPlan;
  bag: Bag | undefined;
  /** Undefined if the graph pools. */
  modes: readonly PoolingMode[] | undefined;
  steps: Step[];
  /** The length of a vector, after `truncate_dim`. */
  dimensions: number;
  /** Whether vectors have the length 1 before that cut, by a step or by the graph. */
  normalises: boolean;
  prompts: Map<string, Prompt>;
  defaultPrompt: string | undefined;
}

/**
 * The files that count. Without a modules.json the library passes over its own others, unless the
 * graph shows that it was exported from a model that had one.
 */
export function embeddingFiles(
  contents: ModelContents,
  output: string,
  guess: Loading['guess'],
): ModelContents {
  if (contents.files.has(MODULES) || output === WHOLE) return contents;
  const files = new Map(contents.files);
  for (const name of [MODEL_SETTINGS, ...TRANSFORMER_SETTINGS, poolingFile(undefined)]) {
    if (files.delete(name))
      guess(
        `There is no ${MODULES}, so ${name} is passed over, as in sentence-transformers. Add the author's ${MODULES} to have it followed.`,
      );
  }
  return { ...contents, files };
}

export async function planEmbedding(
  loading: Loading,
  output: string,
  transformer: TransformerSettings,
): Promise<EmbedTask> {
  const { contents, config, choices, signature, tokenizer, run } = loading;
  const modules = readModules(contents);
  const bags = takesBags(signature.inputs);
  requireFirstStep(modules, bags ? 'StaticEmbedding' : 'Transformer');
  if (
    loading.files.hasChatTemplate &&
    modules === undefined &&
    output !== WHOLE &&
    !choices.pooling
  ) {
    throw new Error(
      `it has a chat_template and no ${MODULES}, so sentence-transformers would pass each text through that template, which Airlock does not implement; --pooling says to embed texts as they are`,
    );
  }
  const settings = readModelSettings(contents, 'embed');
  const model2vec = bags && config.model_type === 'model2vec' ? planBag(loading) : undefined;
  const text = await planText(loading, {
    output,
    maxTokens: model2vec?.maxTokens ?? transformer.maxTokens,
  });

  const engine = { run, splitter: splitterOf(tokenizer) };
  const samples: RowOutput[] = await runTexts(engine, text, { texts: SAMPLES }, (result) => result);
  const pooled = samples.every(({ shape }) => shape.length === 1);
  const steps = model2vec
    ? normalizeIf(model2vec.normalize)
    : readSteps(loading, modules, output, pooled);
  const pooling = choosePooling(loading, modules, pooled);
  if (choices.normalize !== undefined && steps.at(-1)?.type === 'Normalize') steps.pop();
  steps.push(...normalizeIf(choices.normalize));
  const modes = pooled ? undefined : pooling.modes;

  const vectors = samples.map((sample) => vectorOf({ modes, steps }, sample, 0));
  const normalises =
    steps.at(-1)?.type === 'Normalize' ||
    vectors.every((vector) => Math.abs(norm(vector) - 1) < 1e-3);
  if (normalises && choices.normalize === false)
    throw new Error('--no-normalize cannot be followed: the graph itself normalises');
  noteGuesses(loading, { modules, output, normalises, limit: transformer.maxTokens, text });

  // The library gives every model these two, empty unless its files say more.
  const prompts = new Map<string, Prompt>(
    ['query', 'document'].map((name) => [name, { text: '', skip: 0 }]),
  );
  for (const [name, prompt] of settings.prompts) {
    const skips = prompt !== '' && !pooling.includePrompt;
    if (skips && pooled && name === settings.defaultPrompt) throw promptInGraph();
    prompts.set(name, {
      text: prompt,
      skip: !skips ? 0 : pooled ? undefined : await promptLength(loading, text, prompt),
    });
  }
  const dimensions = Math.min(vectors[0]?.length ?? 0, settings.truncateDim ?? Infinity);
  return {
    kind: 'embedding',
    text,
    bag: model2vec?.bag,
    modes,
    steps,
    dimensions,
    normalises,
    prompts,
    defaultPrompt: settings.defaultPrompt,
  };
}

/** The pooling and the steps after it. `skip` is a prompt's. */
export function vectorOf(
  { modes, steps }: Pick<EmbedTask, 'modes' | 'steps'>,
  output: RowOutput,
  skip: number,
): Float64Array {
  return steps.reduce(
    applyStep,
    modes ? pool(output, modes, skip) : Float64Array.from(output.values),
  );
}

export function promptInGraph(): Error {
  return new Error(
    '"include_prompt": false cannot be followed in a graph that pools by itself; choose the mode with --pooling',
  );
}

function normalizeIf(wanted: boolean | undefined): Step[] {
  return wanted ? [{ type: 'Normalize' }] : [];
}

function choosePooling(
  { contents, choices, config, guess }: Loading,
  modules: Module[] | undefined,
  pooled: boolean,
): Pooling {
  const file = poolingFile(modules);
  const stated = readPooling(contents, file);
  const includePrompt = stated?.includePrompt ?? true;
  if (choices.pooling) {
    if (pooled)
      throw new Error(
        '--pooling cannot be followed: the graph gives one vector for a text already',
      );
    return { modes: [choices.pooling], includePrompt };
  }
  if (pooled) return { modes: [], includePrompt };
  if (modules !== undefined && !modules.some(({ type }) => type === 'Pooling'))
    throw new Error(
      `${MODULES} has no Pooling step, so the model gives a vector for each token; --pooling chooses one`,
    );
  if (stated !== undefined) return stated;
  if (modules !== undefined)
    throw new Error(`${MODULES} has a Pooling step, and ${file} is missing`);
  const mode =
    config.architectures[0]?.endsWith('ForCausalLM') && config.is_causal ? 'lasttoken' : 'mean';
  guess(
    `No file says how to pool, so it is ${mode}, as in sentence-transformers. --pooling settles it.`,
  );
  return { modes: [mode], includePrompt };
}

function readSteps(
  { contents, guess }: Loading,
  modules: Module[] = [],
  output: string,
  pooled: boolean,
): Step[] {
  const after = modules.slice(1);
  if (output === WHOLE && pooled) {
    for (const { type } of after.filter((module) => module.type.includes('.')))
      guess(`The ${type} step is taken to be inside the graph, since that gives "${WHOLE}".`);
    return normalizeIf(after.at(-1)?.type === 'Normalize');
  }
  const pooling = after.findIndex(({ type }) => type === 'Pooling');
  if (pooling > 0) throw unknownStep(after[0] as Module);
  const steps = after.slice(pooling + 1).flatMap((module) => readStep(contents, module));
  const weighted = steps.find(({ type }) => type !== 'Normalize');
  if (pooled && weighted)
    throw new Error(
      `nothing says whether the output "${output}" has the ${weighted.type} step in it`,
    );
  return steps;
}

interface Found {
  modules: Module[] | undefined;
  output: string;
  normalises: boolean;
  limit: number | undefined;
  text: TextPlan;
}

function noteGuesses(
  { choices, files, signature, guess }: Loading,
  { modules, output, normalises, limit, text }: Found,
): void {
  if (takesBags(signature.inputs)) return;
  if (namedOutput([output], {}) === undefined)
    guess(`The graph's first output, "${output}", is taken as the embedding.`);
  if (modules !== undefined) return;
  if (!normalises && choices.normalize === undefined && output !== WHOLE)
    guess(
      `There is no ${MODULES}, so vectors are not normalised. --normalize or --no-normalize settles it.`,
    );
  if (limit === undefined && choices.maxTokens === undefined) {
    const saved = files.definition.truncation?.max_length ?? text.maxTokens;
    const other = saved === text.maxTokens ? '' : ` (tokenizer.json has ${saved})`;
    guess(
      `No file has the author's max_seq_length, so texts are cut at ${text.maxTokens} tokens${other}. --max-tokens settles it.`,
    );
  }
}

/** The tokens that the prompt gives alone, less a special one at their end. */
async function promptLength(
  { tokenizer, files, run }: Loading,
  plan: TextPlan,
  prompt: string,
): Promise<number> {
  const engine = { run, splitter: splitterOf(tokenizer) };
  const [ids = []] = await runTexts(engine, plan, { texts: [prompt] }, ({ row }) => row.ids);
  const special = Object.values(files.roles).map((token) => tokenizer.tokenToId(token));
  return (
    ids.length - Number(special.includes(ids.at(-1) ?? -1) || 'id' in (plan.template.at(-1) ?? {}))
  );
}
