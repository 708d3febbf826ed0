import { Tokenizer } from '@huggingface/tokenizers';
import * as v from 'valibot';
import { isJsonObject, type JsonObject } from '../../protocol/json.js';
import { conform, uint } from '../../protocol/schema.js';
import type { Tensor } from './tensors.js';

const DEFAULT_MAX_TOKENS = 512;

const settingsSchema = v.object({
  truncation: v.nullish(v.object({ max_length: uint })),
  padding: v.nullish(v.object({ pad_id: uint })),
});

/** Turns texts into `input_ids`, `attention_mask` and `token_type_ids`, padded on the right. */
export type Tokenize = (texts: readonly string[]) => Tensor[];

/** Takes the parsed `tokenizer.json` and `tokenizer_config.json`. */
export function createTokenize(definition: unknown, config: JsonObject = {}): Tokenize {
  if (!isJsonObject(definition)) throw new Error('tokenizer.json is not an object');
  const { truncation, padding } = conform(settingsSchema, definition);
  const tokenizer = new Tokenizer(definition, config);
  const maxTokens = truncation?.max_length ?? DEFAULT_MAX_TOKENS;
  const padToken =
    typeof config.pad_token === 'string' ? tokenizer.token_to_id(config.pad_token) : undefined;
  const padId = padding?.pad_id ?? padToken ?? 0;
  const closing = countClosingTokens(tokenizer);

  const encode = (text: string): number[] => {
    const ids: number[] = tokenizer.encode(text).ids;
    if (ids.length <= maxTokens) return ids;
    return [...ids.slice(0, maxTokens - closing), ...ids.slice(ids.length - closing)];
  };

  return (texts) => {
    const rows = texts.map(encode);
    const length = Math.max(1, ...rows.map((row) => row.length));
    const tensor = (name: string, cell: (id: number | undefined) => number): Tensor => ({
      name,
      datatype: 'INT64',
      shape: [rows.length, length],
      data: rows.flatMap((row) => Array.from({ length }, (_, at) => BigInt(cell(row[at])))),
    });
    return [
      tensor('input_ids', (id) => id ?? padId),
      tensor('attention_mask', (id) => (id === undefined ? 0 : 1)),
      tensor('token_type_ids', () => 0),
    ];
  };
}

/** How many special tokens follow a text, such as BERT's [SEP]. Truncation keeps them. */
function countClosingTokens(tokenizer: Tokenizer): number {
  const bare: number[] = tokenizer.encode('a', { add_special_tokens: false }).ids;
  const full: number[] = tokenizer.encode('a').ids;
  return full.length - 1 - full.lastIndexOf(bare.at(-1) ?? -1);
}
