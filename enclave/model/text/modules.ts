// The files that Sentence Transformers adds to a model. A setting in them that is not listed here
// stops the load, since to pass over it would give plausible numbers that are wrong.
import * as v from 'valibot';
import { uint } from '../../../protocol/schema.js';
import { type ModelContents, nameFrom, readConfig } from '../contents.js';

export const MODULES = 'modules.json';
export const MODEL_SETTINGS = 'config_sentence_transformers.json';
/** The first of these that a model has is read. All but the first are old names. */
export const TRANSFORMER_SETTINGS = 'bert roberta distilbert camembert albert xlm-roberta xlnet'
  .split(' ')
  .map((kind) => `sentence_${kind}_config.json`);

type Files = Pick<ModelContents, 'files'>;

const NOT_IMPLEMENTED = 'Airlock does not implement this setting';

/** A setting that may be absent, or have one of the values that change nothing. */
export const only = (
  ...values: readonly (string | number | boolean)[]
): v.OptionalSchema<v.GenericSchema<unknown>, undefined> =>
  v.optional(
    v.custom((value) => value === null || values.some((one) => one === value), NOT_IMPLEMENTED),
  );
const inert = v.optional(v.unknown());
/** Arguments for a part of transformers. The library itself drops `trust_remote_code`. */
const noArguments = v.optional(
  v.custom(
    (value) => Object.keys(value ?? {}).every((name) => name === 'trust_remote_code'),
    NOT_IMPLEMENTED,
  ),
);

const modulesSchema = v.array(v.object({ type: v.string(), path: v.optional(v.string(), '') }));

export interface Module {
  /** The class's name, such as Pooling. One from outside the library keeps its whole path. */
  type: string;
  atRoot: boolean;
  /** Where it keeps its settings and its weights. */
  config: string;
  weights: string;
}

/** The steps in their order, or undefined if the model lists none. */
export function readModules(contents: Files): Module[] | undefined {
  return readConfig(contents, MODULES, modulesSchema)?.map(({ type, path }) => {
    const config = nameFrom(MODULES, `${path || '.'}/config.json`);
    return {
      type: type.replace(/^sentence_transformers\.(?:\w+\.)*/, ''),
      atRoot: config === 'config.json',
      config,
      weights: nameFrom(config, 'model.safetensors'),
    };
  });
}

/**
 * The library reads its own files only for a model that it saved itself, and as the same kind.
 * For any other it builds its default steps, as if the model had none of them.
 */
export function savedAs(contents: Files, kind: 'SentenceTransformer' | 'CrossEncoder'): boolean {
  const stated = readConfig(
    contents,
    MODEL_SETTINGS,
    v.object({ model_type: v.nullish(v.string()) }),
  );
  return contents.files.has(MODULES) && (stated?.model_type ?? 'SentenceTransformer') === kind;
}

export function poolingFile(modules: readonly Module[] | undefined): string {
  return modules?.find(({ type }) => type === 'Pooling')?.config ?? '1_Pooling/config.json';
}

/** The first step turns text into tokens, which no graph can show. */
export function requireFirstStep(modules: readonly Module[] | undefined, type: string): void {
  const [first] = modules ?? [];
  if (first === undefined) return;
  if (first.type !== type) throw unknownStep(first);
  if (!first.atRoot)
    throw new Error(
      `${MODULES} keeps its ${type} step in a folder of its own, at ${first.config}; move those files up`,
    );
}

export function unknownStep({ type }: Module): Error {
  return new Error(`${MODULES} has a ${type} step, which Airlock does not implement`);
}

export interface TransformerSettings {
  file: string;
  maxTokens: number | undefined;
  lowerCase: boolean;
}

export function readTransformerSettings(
  contents: Files,
  task: 'embed' | 'rerank',
): TransformerSettings {
  const [name, output, result] =
    task === 'embed'
      ? ['feature-extraction', 'last_hidden_state', 'token_embeddings']
      : ['sequence-classification', 'logits', 'scores'];
  const schema = v.strictObject({
    max_seq_length: v.nullish(uint),
    do_lower_case: v.nullish(v.boolean()),
    transformer_task: only(name),
    modality_config: v.nullish(
      v.strictObject({
        text: v.strictObject({ method: only('forward'), method_output_name: only(output) }),
      }),
    ),
    module_output_name: only(result),
    processing_kwargs: noArguments,
    model_args: noArguments,
    model_kwargs: noArguments,
    config_args: noArguments,
    config_kwargs: noArguments,
    tokenizer_args: noArguments,
    processor_kwargs: noArguments,
    tokenizer_name_or_path: only(),
    query_length: only(),
    document_length: only(),
    query_expansion: only(),
    unpad_inputs: inert,
    backend: inert,
  });
  const file = TRANSFORMER_SETTINGS.find((one) => contents.files.has(one)) ?? '';
  const settings = readConfig(contents, file, schema);
  return {
    file,
    maxTokens: settings?.max_seq_length || undefined,
    lowerCase: settings?.do_lower_case === true,
  };
}

export interface ModelSettings {
  prompts: Map<string, string>;
  defaultPrompt: string | undefined;
  truncateDim: number | undefined;
  activation: string | undefined;
}

export function readModelSettings(contents: Files, task: 'embed' | 'rerank'): ModelSettings {
  const schema = v.strictObject({
    model_type: only(task === 'embed' ? 'SentenceTransformer' : 'CrossEncoder'),
    prompts: v.nullish(v.record(v.string(), v.nullable(v.string())), {}),
    default_prompt_name: v.nullish(v.string()),
    truncate_dim: v.nullish(v.pipe(uint, v.minValue(1))),
    activation_fn: v.nullish(v.string()),
    __version__: inert,
    requirements: inert,
    similarity_fn_name: inert,
    keep_in_fp32_modules: inert,
  });
  const settings = readConfig(contents, MODEL_SETTINGS, schema);
  const prompts = new Map(
    Object.entries(settings?.prompts ?? {}).map(([name, text]) => [name, text ?? '']),
  );
  const defaultPrompt = settings?.default_prompt_name || undefined;
  if (defaultPrompt !== undefined && !prompts.has(defaultPrompt))
    throw new Error(`${MODEL_SETTINGS} has no prompt called "${defaultPrompt}"`);
  return {
    prompts,
    defaultPrompt,
    truncateDim: settings?.truncate_dim ?? undefined,
    activation: settings?.activation_fn ?? undefined,
  };
}
