// Static embeddings, as model2vec 0.9 reads a text: a few hundred tokens, without the unknown ones.
import * as v from 'valibot';
import { uint } from '../../../../protocol/schema.js';
import { readConfig } from '../../contents.js';
import type { Loading } from '../../text/plan.js';

const DEFAULT_MAX_TOKENS = 512;

const configSchema = v.object({
  normalize: v.nullish(v.boolean(), false),
  max_length: v.nullish(uint, DEFAULT_MAX_TOKENS),
});

export interface Bag {
  /** A text is first cut to so many code points. */
  maxCharacters: number;
  /** Then to so many tokens, where tokenizer.json has a limit. */
  maxRead: number;
  unknownId: number | undefined;
}

export function planBag({ contents, choices, files, tokenizer }: Loading): {
  bag: Bag;
  maxTokens: number;
  normalize: boolean;
} {
  const config = readConfig(contents, 'config.json', configSchema) ?? v.parse(configSchema, {});
  const { model, truncation, padding } = files.definition;
  if (padding)
    throw new Error('tokenizer.json has padding, which model2vec would average into a text');
  const lengths = Object.keys(tokenizer.getVocab(true))
    .map((token) => [...token].length)
    .sort((a, b) => a - b);
  const median = Math.floor(
    (Number(lengths[(lengths.length - 1) >> 1]) + Number(lengths[lengths.length >> 1])) / 2,
  );
  const maxTokens = choices.maxTokens ?? config.max_length;
  const bag = {
    maxCharacters: maxTokens * median,
    maxRead: truncation?.max_length ?? Infinity,
    unknownId: tokenizer.tokenToId(model.unk_token ?? '') ?? undefined,
  };
  return { bag, maxTokens, normalize: config.normalize };
}

export function cutForBag(text: string, { maxCharacters }: Bag): string {
  return [...text.slice(0, 2 * maxCharacters)].slice(0, maxCharacters).join('');
}
