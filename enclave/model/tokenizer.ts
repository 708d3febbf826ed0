// Tokenising and truncation, as the export's own files ask.
import { Tokenizer } from '@huggingface/tokenizers';
import * as v from 'valibot';
import { uint } from '../../protocol/schema.js';
import { type ModelContents, readConfig } from './contents.js';

const DEFAULT_MAX_TOKENS = 512;
/** Transformers writes 1e30 for a tokenizer that has no limit. */
const NO_LIMIT = 1e9;
/** Cutting a text changes the tokens next to the cut, so it stays this far from those that are kept. */
const MARGIN_TOKENS = 1024;
/** These count positions from 2. */
const OFFSET_POSITIONS = ['roberta', 'xlm-roberta', 'camembert', 'mpnet'];

const definitionSchema = v.looseObject({
  truncation: v.nullish(v.looseObject({ max_length: uint, direction: v.optional(v.string()) })),
  padding: v.nullish(v.looseObject({ pad_id: uint })),
});
const settingsSchema = v.looseObject({
  model_max_length: v.nullish(v.number()),
  truncation_side: v.nullish(v.picklist(['left', 'right'])),
  pad_token: v.nullish(v.union([v.string(), v.object({ content: v.string() })])),
});
const modelSchema = v.object({
  model_type: v.nullish(v.string()),
  max_position_embeddings: v.nullish(v.number()),
});

export interface TextEncoding {
  padId: number;
  /** The ids of a text, with its special tokens, cut to the model's limit. */
  encode(text: string): number[];
}

export interface TokenLimits {
  /** Replaces the tokenizer's own limit. */
  preferred?: number | undefined;
  /** The length that the graph takes, if it takes only one. */
  fixed?: number | undefined;
}

/** Gives undefined if the model has no tokenizer.json. */
export function loadTokenizer(
  contents: ModelContents,
  limits: TokenLimits,
): TextEncoding | undefined {
  const definition = readConfig(contents, 'tokenizer.json', definitionSchema);
  if (definition === undefined) return undefined;
  const settings = readConfig(contents, 'tokenizer_config.json', settingsSchema) ?? {};
  const tokenizer = new Tokenizer(definition, settings);

  const positions = countPositions(contents);
  const stated = [
    limits.preferred,
    settings.model_max_length,
    definition.truncation?.max_length,
    positions,
  ].find((limit) => limit && limit < NO_LIMIT);
  const maxTokens = Math.min(
    stated ?? DEFAULT_MAX_TOKENS,
    positions ?? Infinity,
    limits.fixed ?? Infinity,
  );
  const { opening, closing } = countSpecialTokens(tokenizer);
  if (maxTokens <= opening + closing)
    throw new Error(`a limit of ${maxTokens} tokens leaves no room for text`);
  const side = settings.truncation_side ?? definition.truncation?.direction?.toLowerCase();
  const head = side === 'left' ? opening : maxTokens - closing;

  const padToken =
    typeof settings.pad_token === 'object' ? settings.pad_token?.content : settings.pad_token;
  return {
    padId: definition.padding?.pad_id ?? (padToken ? tokenizer.token_to_id(padToken) : 0) ?? 0,
    encode(text) {
      const ids = encodeEnough(tokenizer, text, maxTokens + MARGIN_TOKENS, side === 'left');
      if (ids.length <= maxTokens) return ids;
      return [...ids.slice(0, head), ...ids.slice(ids.length - (maxTokens - head))];
    },
  };
}

/** Tokenises only as much of one end as gives `enough` tokens. The whole could take a minute. */
function encodeEnough(
  tokenizer: Tokenizer,
  text: string,
  enough: number,
  fromEnd: boolean,
): number[] {
  for (let length = 8 * enough; ; length *= 4) {
    const ids: number[] = tokenizer.encode(
      fromEnd ? text.slice(-length) : text.slice(0, length),
    ).ids;
    if (length >= text.length || ids.length >= enough) return ids;
  }
}

function countPositions(contents: ModelContents): number | undefined {
  const config = readConfig(contents, 'config.json', modelSchema);
  const size = config?.max_position_embeddings;
  if (!size || size < 0) return undefined;
  return OFFSET_POSITIONS.includes(config.model_type ?? '') ? size - 2 : size;
}

/** How many special tokens stand around a text, such as BERT's [CLS] and [SEP]. Truncation keeps them. */
function countSpecialTokens(tokenizer: Tokenizer): { opening: number; closing: number } {
  const bare: number[] = tokenizer.encode('a', { add_special_tokens: false }).ids;
  const full: number[] = tokenizer.encode('a').ids;
  const opening = full.findIndex((_, start) => bare.every((id, at) => full[start + at] === id));
  return {
    opening: Math.max(0, opening),
    closing: full.length - bare.length - Math.max(0, opening),
  };
}
