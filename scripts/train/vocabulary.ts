import { Tokenizer } from 'tokenizers';
import type { JsonObject } from '../../protocol/json.js';

const MAX_TOKENS = 512;
export const SPECIAL_TOKENS = ['[PAD]', '[UNK]'];

const MAX_WORD_LENGTH = 24;
const MIN_MAILS_PER_WORD = 4;

/** A `tokenizer.json` that lowercases, splits as BERT does, and knows whole words only. */
export function tokenizerDefinition(words: readonly string[]): JsonObject {
  const vocab = Object.fromEntries([...SPECIAL_TOKENS, ...words].map((word, id) => [word, id]));
  return {
    version: '1.0',
    truncation: { direction: 'Right', max_length: MAX_TOKENS, strategy: 'LongestFirst', stride: 0 },
    padding: null,
    added_tokens: [],
    normalizer: {
      type: 'BertNormalizer',
      clean_text: true,
      handle_chinese_chars: true,
      strip_accents: null,
      lowercase: true,
    },
    pre_tokenizer: { type: 'BertPreTokenizer' },
    post_processor: null,
    decoder: null,
    model: {
      type: 'WordPiece',
      unk_token: '[UNK]',
      continuing_subword_prefix: '##',
      max_input_chars_per_word: MAX_WORD_LENGTH,
      vocab,
    },
  };
}

const splitter = Tokenizer.fromString(JSON.stringify(tokenizerDefinition([])));
const [normalizer, preTokenizer] = [splitter.getNormalizer(), splitter.getPreTokenizer()];

/** The distinct words that the model would see in `text`, whatever its vocabulary. */
export function wordsOf(text: string): Set<string> {
  const words = preTokenizer?.preTokenizeString(normalizer?.normalizeString(text) ?? text) ?? [];
  return new Set(words.slice(0, MAX_TOKENS).map(([word]) => word));
}

/** Each word that enough mails contain, with its smoothed inverse document frequency. */
export function buildVocabulary(mails: readonly Set<string>[]): Map<string, number> {
  const counts = new Map<string, number>();
  for (const words of mails)
    for (const word of words) counts.set(word, (counts.get(word) ?? 0) + 1);
  const kept = [...counts]
    .filter(([word, count]) => count >= MIN_MAILS_PER_WORD && word.length <= MAX_WORD_LENGTH)
    .sort(([a], [b]) => (a < b ? -1 : 1));
  return new Map(
    kept.map(([word, count]) => [word, 1 + Math.log((1 + mails.length) / (1 + count))]),
  );
}
