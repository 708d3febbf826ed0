// Hugging Face's Rust tokenizer, with a bound on its work.
import { AddedToken, type Encoding, Tokenizer } from 'tokenizers';
import { InputError, messageOf } from '../../../protocol/errors.js';
import type { JsonValue } from '../../../protocol/json.js';
import { refusePanics } from './panics.js';
import type { TokenizerFiles } from './tokenizer-files.js';

/** Cutting a text changes the tokens next to the cut, so it stays this far from those that are kept. */
const MARGIN_TOKENS = 1024;
/** The most of one text that is read. The tokenizer cannot be stopped, and this takes it under a second. */
const MAX_CHARACTERS = 1 << 17;
/** NFKC makes so many characters of U+FDFA. */
const GREATEST_EXPANSION = 18;

/** Plain data, so that it can be sent to another thread. */
export interface TokenizerSource {
  json: string;
  added: TokenizerFiles['added'];
}

export interface Wanted {
  /** How many tokens to give. */
  keep: number;
  /** How far to count them, if that is further. */
  count?: number;
  fromEnd?: boolean;
  offsets?: boolean;
}

/** A text's own tokens, without the special ones around them. */
export interface Pieces {
  ids: number[];
  /** How many the whole text has, or at least more than were wanted. */
  length: number;
  /** Where each starts and ends in the text, in code points. */
  offsets?: number[][];
}

/** All of it is asynchronous, so that another thread's tokenizer can stand behind it. */
export interface Splitter {
  split(texts: readonly string[], wanted: Wanted): Promise<Pieces[]>;
  /** The text of each group, whose members are ids or else the text of a token. */
  join(groups: readonly (readonly (number | string)[])[]): Promise<string[]>;
}

const noTokenizer = (): Promise<never> => Promise.reject(new Error('the model has no tokenizer'));

/** For a model that takes only tensors. */
export const NO_SPLITTER: Splitter = { split: noTokenizer, join: noTokenizer };

export function sourceOf({ definition, added }: TokenizerFiles): TokenizerSource {
  try {
    const { normalizer, pre_tokenizer, post_processor, decoder } = definition;
    refusePanics([normalizer, pre_tokenizer, post_processor, decoder] as JsonValue[]);
  } catch (cause) {
    throw new Error(`tokenizer.json: ${messageOf(cause)}`, { cause });
  }
  return { json: JSON.stringify({ ...definition, truncation: null, padding: null }), added };
}

export function openTokenizer({ json, added }: TokenizerSource): Tokenizer {
  let tokenizer: Tokenizer;
  try {
    tokenizer = Tokenizer.fromString(json);
  } catch (cause) {
    throw new Error(`tokenizer.json: ${messageOf(cause)}`, { cause });
  }
  const tokens = added.map(
    ({
      content,
      special,
      single_word: singleWord,
      lstrip: leftStrip,
      rstrip: rightStrip,
      normalized,
    }) => new AddedToken(content, special, { singleWord, leftStrip, rightStrip, normalized }),
  );
  if (tokens.length > 0) tokenizer.addAddedTokens(tokens);
  return tokenizer;
}

export function splitterOf(tokenizer: Tokenizer): Splitter {
  const decoder = tokenizer.getDecoder();
  const textOf = (token: number | string): string =>
    typeof token === 'string' ? token : (tokenizer.idToToken(token) ?? '');
  return {
    split: (texts, wanted) => Promise.all(texts.map((text) => split(tokenizer, text, wanted))),
    join: async (groups) =>
      groups.map((group) => decoder?.decode(group.map(textOf)) ?? group.map(textOf).join(' ')),
  };
}

/** Reads only as much of one end as gives enough tokens. The whole could take a minute. */
async function split(tokenizer: Tokenizer, text: string, wanted: Wanted): Promise<Pieces> {
  const { keep, count = 0, fromEnd = false } = wanted;
  const enough = Math.max(keep, count) + MARGIN_TOKENS;
  const most = readable(
    text,
    Math.max(MAX_CHARACTERS, Math.min(16 * keep, 8 * MAX_CHARACTERS)),
    fromEnd,
  );
  for (let size = Math.min(6 * (keep + MARGIN_TOKENS), most); ; size = Math.min(3 * size, most)) {
    const start = fromEnd ? Math.max(0, text.length - size) : 0;
    const encoding = await encode(tokenizer, text.slice(start, start + size));
    const length = encoding.getLength();
    if (size >= text.length || length >= enough) {
      const kept = <T>(all: T[]): T[] =>
        fromEnd ? all.slice(Math.max(0, length - keep)) : all.slice(0, keep);
      const ids = kept(encoding.getIds());
      if (!wanted.offsets) return { ids, length };
      const before = codePointsBefore(text, start);
      return {
        ids,
        length,
        offsets: kept(encoding.getOffsets()).map((ends) => ends.map((end) => before + end)),
      };
    }
    if (size === most) {
      throw new InputError(
        'TOO_LARGE',
        `a text has ${text.length} characters, and its tokens cannot be told from the ${most} that are read of it; send a shorter one`,
      );
    }
  }
}

/** How many characters at one end fit in `budget`, where one that a normalizer makes many of counts as many. */
function readable(text: string, budget: number, fromEnd: boolean): number {
  if (text.length * GREATEST_EXPANSION <= budget) return text.length;
  let count = 0;
  for (let left = budget; count < text.length && left > 0; count++) {
    const unit = text.charCodeAt(fromEnd ? text.length - 1 - count : count);
    // Units and words in one character: the squared ones of CJK, and Arabic's ligatures.
    left -=
      (unit >= 0x3200 && unit <= 0x33ff) || (unit >= 0xfdf0 && unit <= 0xfdfc)
        ? GREATEST_EXPANSION
        : 1;
  }
  return count;
}

async function encode(tokenizer: Tokenizer, text: string): Promise<Encoding> {
  try {
    return await tokenizer.encode(text, null, { addSpecialTokens: false });
  } catch (cause) {
    throw new InputError('BAD_REQUEST', `the tokenizer rejected a text: ${messageOf(cause)}`, {
      cause,
    });
  }
}

/** A surrogate pair that `end` divides counts on the other side. */
function codePointsBefore(text: string, end: number): number {
  let count = end;
  for (let at = 0; at < end; at++) if ((text.codePointAt(at) as number) > 0xffff) count--;
  return count;
}
