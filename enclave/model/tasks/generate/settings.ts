// How the model's author has it generate. Each setting is followed, or stops the load.
import * as v from 'valibot';
import { uint } from '../../../../protocol/schema.js';
import { type ModelContents, readConfig } from '../../contents.js';
import { GENAI_SETTINGS, GENERATION_SETTINGS } from '../../manifest.js';
import { countPositions, type ModelConfig } from '../../text/config.js';
import type { HeadSizes } from './graph.js';
import type { Sampling } from './sample.js';

/** transformers' own defaults. Older files spell out the second, though nobody chose it. */
const [TOP_K, UNCHOSEN_LENGTH] = [50, 20];

const NOT_IMPLEMENTED = 'Airlock does not implement this setting';
const isUnset = (value: unknown): boolean =>
  value === null || (Array.isArray(value) && value.length === 0);
const off = (...values: unknown[]): v.GenericSchema<unknown> =>
  v.optional(v.custom((value) => isUnset(value) || values.includes(value), NOT_IMPLEMENTED));
const each = (names: string, schema: v.GenericSchema<unknown>): v.ObjectEntries =>
  Object.fromEntries(names.split(/\s+/).map((name) => [name, schema]));
const within = (min: number, max: number): v.GenericSchema<number> =>
  v.pipe(v.number(), v.minValue(min), v.maxValue(max));
const ids = v.nullish(v.union([uint, v.array(uint)], 'expected a token id, or a list of them'));

const followed = {
  eos_token_id: ids,
  do_sample: v.nullish(v.boolean(), false),
  temperature: v.nullish(within(0, 100), 1),
  top_k: v.nullish(uint),
  top_p: v.nullish(within(0, 1), 1),
  min_p: v.nullish(within(0, 1), 0),
  repetition_penalty: v.nullish(within(0.01, 100), 1),
  max_new_tokens: v.nullish(v.pipe(uint, v.minValue(1))),
  max_length: v.nullish(uint),
};
const refused = {
  ...each('num_beams num_beam_groups num_return_sequences typical_p', off(1)),
  ...each('encoder_repetition_penalty guidance_scale', off(1)),
  ...each('min_length min_new_tokens no_repeat_ngram_size encoder_no_repeat_ngram_size', off(0)),
  ...each('epsilon_cutoff eta_cutoff penalty_alpha', off(0)),
  ...each('token_healing remove_invalid_values', off(false)),
  ...each(
    `max_time stop_strings bad_words_ids force_words_ids constraints sequence_bias dola_layers
     forced_bos_token_id forced_eos_token_id forced_decoder_ids suppress_tokens begin_suppress_tokens
     exponential_decay_length_penalty watermarking_config`,
    off(),
  ),
};
/** These bear only on speed, on what else transformers returns, or on a search that is refused. */
const inert = each(
  `bos_token_id pad_token_id decoder_start_token_id transformers_version _from_model_config
   _commit_hash use_cache cache_implementation cache_config return_legacy_cache prefill_chunk_size
   compile_config disable_compile low_memory past_present_share_buffer output_attentions
   output_hidden_states output_scores output_logits return_dict_in_generate renormalize_logits
   early_stopping length_penalty diversity_penalty num_assistant_tokens num_assistant_tokens_schedule
   assistant_confidence_threshold assistant_early_exit assistant_lookbehind target_lookbehind
   prompt_lookup_num_tokens max_matching_ngram_size trust_remote_code`,
  v.optional(v.unknown()),
);

type Stated = v.InferOutput<v.ObjectSchema<typeof followed, undefined>>;
const ownSchema = v.objectWithRest({ ...inert, ...refused, ...followed }, off());
const configSchema = v.object({ ...refused, ...followed });
const searchSchema = v.object({ search: v.nullish(ownSchema) });
const genaiSchema = v.object({
  model: v.object({
    context_length: v.nullish(uint),
    eos_token_id: ids,
    decoder: v.nullish(
      v.object({ head_size: v.nullish(uint), num_key_value_heads: v.nullish(uint) }),
    ),
  }),
});

export interface GenerationSettings {
  /** What a request that says nothing gets. */
  sampling: Sampling;
  endTokens: number[];
  maxNewTokens: number | undefined;
  /** With the prompt. */
  maxLength: number | undefined;
}

type Files = Pick<ModelContents, 'files'>;

/** As in transformers, config.json counts only where there is no file of their own. */
export function readGenerationSettings(contents: Files, config: ModelConfig): GenerationSettings {
  const stated = (readConfig(contents, GENERATION_SETTINGS, ownSchema) ??
    readConfig(contents, GENAI_SETTINGS, searchSchema)?.search ??
    readConfig(contents, 'config.json', configSchema) ??
    v.parse(configSchema, {})) as Stated;
  const ends =
    stated.eos_token_id ??
    readConfig(contents, GENAI_SETTINGS, genaiSchema)?.model.eos_token_id ??
    (v.is(ids, config.eos_token_id) ? config.eos_token_id : undefined);
  // Where the author does not sample, nobody chose these. onnxruntime-genai's builder writes top_k 1.
  const narrowing = stated.do_sample
    ? { topK: stated.top_k ?? TOP_K, topP: stated.top_p, minP: stated.min_p }
    : { topK: 0, topP: 1, minP: 0 };
  return {
    sampling: {
      ...narrowing,
      temperature: stated.do_sample ? stated.temperature : 0,
      repetitionPenalty: stated.repetition_penalty,
      presencePenalty: 0,
      frequencyPenalty: 0,
    },
    endTokens: [ends ?? []].flat(),
    maxNewTokens: stated.max_new_tokens ?? undefined,
    maxLength: stated.max_length === UNCHOSEN_LENGTH ? undefined : stated.max_length || undefined,
  };
}

export interface Dimensions extends HeadSizes {
  positions: number | undefined;
}

export function readDimensions(contents: Files, config: ModelConfig): Dimensions {
  const genai = readConfig(contents, GENAI_SETTINGS, genaiSchema)?.model;
  const count = (name: string): number | undefined => {
    const value = config[name];
    return v.is(uint, value) ? value : undefined;
  };
  const heads = count('num_attention_heads');
  // Past this one a LongRoPE model turns to other angles, and the keys in its cache are stale.
  const short = /"(?:longrope|su)"/.test(
    JSON.stringify(config.rope_scaling ?? config.rope_parameters ?? ''),
  )
    ? count('original_max_position_embeddings')
    : undefined;
  return {
    positions: short ?? countPositions(config) ?? genai?.context_length ?? undefined,
    heads: genai?.decoder?.num_key_value_heads ?? count('num_key_value_heads') ?? heads,
    size:
      genai?.decoder?.head_size ??
      count('head_dim') ??
      Math.floor((count('hidden_size') ?? 0) / (heads || Infinity)),
  };
}
