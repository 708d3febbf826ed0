// A tokenizer.json for a model that has only the older files, as transformers converts them.
// The enclave then applies the model's settings and special tokens, as it does to any other.
import * as v from 'valibot';
import { readModelConfig } from '../enclave/model/text/config.js';
import { findTokenizerClass } from '../enclave/model/text/tokenizer-classes.js';
import {
  readTokenizer,
  readTokenizerSettings,
  TOKENIZER,
} from '../enclave/model/text/tokenizer-files.js';
import { fromUtf8, utf8 } from '../protocol/bytes.js';
import { parseJson } from '../protocol/json.js';
import { conform, uint } from '../protocol/schema.js';

type Files = ReadonlyMap<string, Uint8Array>;
type Read = (name: string) => Promise<Uint8Array>;
/** A special token's text and id, by its role. */
type Special = (role: 'cls' | 'sep' | 'unk') => [string, number];

/** The files that the model's tokenizer class is built from. Undefined if Airlock cannot convert them. */
export function vocabularyFiles(files: Files): string[] | undefined {
  const does = findTokenizerClass(
    readTokenizerSettings({ files }).tokenizer_class,
    readModelConfig({ files }),
  );
  if (does?.normalizer === 'all') return ['vocab.txt'];
  return does?.offsets ? ['vocab.json', 'merges.txt'] : undefined;
}

export async function convertVocabulary(
  files: Files,
  names: readonly string[],
  read: Read,
): Promise<Uint8Array> {
  const [vocabulary = '', merges] = await Promise.all(
    names.map(async (name) => fromUtf8(await read(name))),
  );
  const vocab = new Map(
    merges === undefined
      ? linesOf(vocabulary).map((token, id) => [token, id])
      : Object.entries(
          conform(
            v.custom<Record<string, number>>(holdsIds, 'vocab.json must give each token an id'),
            parseJson(vocabulary),
          ),
        ),
  );
  const roles = readTokenizer({
    files: new Map(files).set(TOKENIZER, utf8('{"model":{}}')),
  })?.roles;
  const special: Special = (role) => {
    const token = roles?.[`${role}_token`] ?? '';
    const id = vocab.get(token);
    if (id === undefined)
      throw new Error(`${names[0]} lacks the ${role}_token ${JSON.stringify(token)}`);
    return [token, id];
  };
  const { model, ...parts } =
    merges === undefined ? wordPiece(special) : bytePairs(special, merges);
  const definition = {
    version: '1.0',
    truncation: null,
    padding: null,
    added_tokens: [],
    ...parts,
  };
  return utf8(
    `${JSON.stringify({ ...definition, model: { ...model, vocab: Object.fromEntries(vocab) } })}\n`,
  );
}

function wordPiece(special: Special): { model: object } & Record<string, unknown> {
  return {
    normalizer: {
      type: 'BertNormalizer',
      clean_text: true,
      handle_chinese_chars: true,
      strip_accents: null,
      lowercase: true,
    },
    pre_tokenizer: { type: 'BertPreTokenizer' },
    post_processor: { type: 'BertProcessing', sep: special('sep'), cls: special('cls') },
    decoder: { type: 'WordPiece', prefix: '##', cleanup: true },
    model: {
      type: 'WordPiece',
      unk_token: special('unk')[0],
      continuing_subword_prefix: '##',
      max_input_chars_per_word: 100,
    },
  };
}

function bytePairs(special: Special, merges: string): { model: object } & Record<string, unknown> {
  const spaces = { add_prefix_space: false, trim_offsets: true };
  const byteLevel = { type: 'ByteLevel', ...spaces, use_regex: true };
  return {
    normalizer: null,
    pre_tokenizer: byteLevel,
    post_processor: {
      type: 'RobertaProcessing',
      sep: special('sep'),
      cls: special('cls'),
      ...spaces,
    },
    decoder: byteLevel,
    // The first line is the format's version.
    model: {
      type: 'BPE',
      merges: linesOf(merges)
        .slice(1)
        .map((line) => line.split(' ')),
    },
  };
}

function holdsIds(vocab: unknown): boolean {
  return typeof vocab === 'object' && Object.values(vocab ?? {}).every((id) => v.is(uint, id));
}

function linesOf(text: string): string[] {
  return text.replace(/(?:\r\n?|\n)$/, '').split(/\r\n?|\n/);
}
