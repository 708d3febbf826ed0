// tokenizer.json and tokenizer_config.json, joined as transformers joins them.
import * as v from 'valibot';
import { uint } from '../../../protocol/schema.js';
import { type ModelContents, readConfig } from '../contents.js';
import {
  type AddedTokens,
  resolveAddedTokens,
  specialTokenFields,
  tokenSchema,
} from './added-tokens.js';
import { readModelConfig } from './config.js';
import { only } from './modules.js';
import { findTokenizerClass, type TokenizerClass } from './tokenizer-classes.js';

export const TOKENIZER = 'tokenizer.json';
export const TOKENIZER_SETTINGS = 'tokenizer_config.json';
export const CHAT_TEMPLATE = 'chat_template.jinja';
/** transformers writes 1e30 for a tokenizer that has no limit. */
const NO_LIMIT = 1e9;

type Files = Pick<ModelContents, 'files'>;
type Part = Record<string, unknown>;

const part = v.nullish(v.looseObject({}));
const definitionSchema = v.looseObject({
  truncation: v.nullish(v.looseObject({ max_length: uint, direction: v.optional(v.string()) })),
  padding: v.nullish(v.looseObject({ pad_id: uint, strategy: v.optional(v.unknown()) })),
  added_tokens: v.nullish(v.array(v.looseObject({ id: uint, ...tokenSchema.entries })), []),
  normalizer: part,
  pre_tokenizer: part,
  post_processor: part,
  model: v.looseObject({
    dropout: v.nullish(v.literal(0, 'it makes the tokens random')),
    unk_token: v.nullish(v.string()),
  }),
});

const flag = v.nullish(v.boolean());
/** Every setting that a known class acts on. The classes pass over all others, and so does this. */
const settingsSchema = v.object({
  ...specialTokenFields,
  added_tokens_decoder: v.nullish(v.record(v.string(), tokenSchema)),
  tokenizer_class: v.nullish(v.string()),
  model_max_length: v.nullish(v.number()),
  max_len: v.nullish(v.number()),
  truncation_side: v.nullish(v.picklist(['left', 'right'])),
  model_input_names: v.nullish(v.array(v.string())),
  chat_template: v.optional(v.unknown()),
  do_lower_case: flag,
  strip_accents: flag,
  tokenize_chinese_chars: flag,
  add_prefix_space: flag,
  trim_offsets: flag,
  add_bos_token: flag,
  add_eos_token: flag,
  split_special_tokens: only(false),
  fix_mistral_regex: only(false),
  // These two name code or files that would take the place of the class and of tokenizer.json.
  auto_map: v.nullish(v.object({ AutoTokenizer: only() })),
  fast_tokenizer_files: only(),
});

type Definition = v.InferOutput<typeof definitionSchema>;
export type TokenizerSettings = v.InferOutput<typeof settingsSchema>;

export interface TokenizerFiles extends AddedTokens {
  /** With the class's changes made. */
  definition: Definition;
  /** Whether a file names the class, or the model's type implies one. */
  classKnown: boolean;
  /** The tokens around a text, where the class and not tokenizer.json decides them. */
  wrap: { bos: boolean; eos: boolean } | undefined;
  typeIds: boolean;
  /** Sentence Transformers' default steps pass each text through one. */
  hasChatTemplate: boolean;
  cutsLeft: boolean;
  maxTokens: number | undefined;
}

export function readTokenizerSettings(contents: Files): TokenizerSettings {
  return readConfig(contents, TOKENIZER_SETTINGS, settingsSchema) ?? {};
}

/** Gives undefined if the model has no tokenizer.json. `plain` is for a library that reads only that file. */
export function readTokenizer(contents: Files, plain: boolean = false): TokenizerFiles | undefined {
  const definition = readConfig(contents, TOKENIZER, definitionSchema);
  if (definition === undefined) return undefined;
  const settings: TokenizerSettings = plain ? {} : readTokenizerSettings(contents);
  const config = readModelConfig(contents);
  const found = plain ? {} : findTokenizerClass(settings.tokenizer_class, config);
  const does = found ?? {};
  // transformers 5 saves a tokenizer.json that has its settings in it already.
  const before5 = !plain && !/^(?:[5-9]|\d\d)\./.test(config.transformers_version);
  overrule(definition, settings, does, before5 && found !== undefined);

  const limit = settings.model_max_length ?? settings.max_len;
  const side = settings.truncation_side ?? definition.truncation?.direction?.toLowerCase();
  const wrap = {
    bos: settings.add_bos_token ?? does.addsBos === true,
    eos: settings.add_eos_token === true,
  };
  return {
    ...(plain
      ? { added: [], roles: {} }
      : resolveAddedTokens(contents, definition.added_tokens, settings, does.specials)),
    definition,
    classKnown: found !== undefined,
    wrap: before5 && does.addsBos !== undefined ? wrap : undefined,
    typeIds: settings.model_input_names?.includes('token_type_ids') ?? does.typeIds ?? before5,
    hasChatTemplate: Boolean(settings.chat_template) || contents.files.has(CHAT_TEMPLATE),
    cutsLeft: side === 'left',
    maxTokens: limit && limit > 0 && limit < NO_LIMIT ? limit : undefined,
  };
}

function overrule(
  definition: Definition,
  settings: TokenizerSettings,
  does: TokenizerClass,
  before5: boolean,
): void {
  const { normalizer, pre_tokenizer, post_processor } = definition;
  if (does.normalizer && normalizer?.type === 'BertNormalizer') {
    normalizer.lowercase = settings.do_lower_case === undefined || settings.do_lower_case === true;
    normalizer.strip_accents = settings.strip_accents ?? null;
    if (does.normalizer === 'all')
      normalizer.handle_chinese_chars = settings.tokenize_chinese_chars ?? true;
  }
  const prefixSpace = settings.add_prefix_space ?? false;
  if ((before5 || does.offsets) && pre_tokenizer?.type === 'ByteLevel')
    pre_tokenizer.add_prefix_space = prefixSpace;
  if (does.offsets && post_processor && 'trim_offsets' in post_processor)
    Object.assign(post_processor, {
      add_prefix_space: prefixSpace,
      trim_offsets: settings.trim_offsets ?? true,
    });
  if (
    does.rebuilds &&
    (settings.add_prefix_space ?? prependsSpace(definition)) !== prependsSpace(definition)
  )
    throw new Error(
      `add_prefix_space in ${TOKENIZER_SETTINGS} disagrees with ${TOKENIZER}; save the tokenizer again`,
    );
}

function prependsSpace({ normalizer, pre_tokenizer }: Definition): boolean {
  return [normalizer, pre_tokenizer]
    .flatMap(partsOf)
    .some(
      (one) =>
        one.type === 'Prepend' ||
        (one.type === 'ByteLevel' && one.add_prefix_space === true) ||
        (one.type === 'Metaspace' &&
          one.prepend_scheme !== 'never' &&
          one.add_prefix_space !== false),
    );
}

/** Sentence Transformers' `do_lower_case`: before all else, unless the tokenizer has that very step. */
export function lowerCaseFirst({ definition }: TokenizerFiles): void {
  const normalizers = partsOf(definition.normalizer);
  if (normalizers.some(({ type }) => type === 'Lowercase')) return;
  definition.normalizer = {
    type: 'Sequence',
    normalizers: [{ type: 'Lowercase' }, ...normalizers],
  };
}

function partsOf(one: Part | null | undefined): Part[] {
  const inner = one?.normalizers ?? one?.pretokenizers;
  if (Array.isArray(inner)) return inner;
  return one ? [one] : [];
}
