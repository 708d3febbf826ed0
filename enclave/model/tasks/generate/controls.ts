// Control tokens are the special ones, such as <|im_end|>, with which a chat template marks turns.
// A message that spells one must stay text, and all else must tokenise as it does in transformers.
//
// The tokenizer looks for control tokens first, and normalises after. So a spelling is broken by a
// mark, which a normaliser that is added here takes out again.
import type { Tokenizer } from 'tokenizers';
import { InputError } from '../../../../protocol/errors.js';
import type { TokenizerFiles } from '../../text/tokenizer-files.js';

/** No filter of a template changes it: it has no letter or space, and JSON needs no escape for it. */
const MARK = '~^`';
/** A text's own mark is broken by another, and so survives. */
const BROKEN_MARK = `~${MARK}^\``;
/** What a template may look for in a message, such as </think>. */
const TAG = /<[^\s<>'"]{1,64}>|\[[^\s[\]'"]{1,64}\]/g;

export interface Controls {
  spellings: string[];
  /** Without the unknown token's, which any text can give. */
  ids: Set<number>;
}

/** Call it before the tokenizer is opened. */
export function dropMarks({ definition, added }: TokenizerFiles): void {
  const { normalizer } = definition;
  // With no normaliser the flag meant nothing, and now it would have them sought after the mark is gone.
  if (!normalizer)
    for (const token of [...definition.added_tokens, ...added])
      if (token.special) token.normalized = false;
  const drop = { type: 'Replace', pattern: { String: MARK }, content: '' };
  definition.normalizer = { type: 'Sequence', normalizers: [drop, normalizer ?? []].flat() };
}

export function findControls(files: TokenizerFiles, tokenizer: Tokenizer): Controls {
  const { definition, added, roles } = files;
  const special = [...definition.added_tokens, ...added].filter(({ special }) => special);
  const spellings = [
    ...new Set([...special.map(({ content }) => content), ...Object.values(roles)]),
  ];
  const ids = spellings
    .filter((spelling) => spelling !== definition.model.unk_token)
    .flatMap((spelling) => tokenizer.tokenToId(spelling) ?? []);
  return { spellings, ids: new Set(ids) };
}

/** For a text that is tokenised as it stands. */
export function keepMarks(text: string): string {
  return text.replaceAll(MARK, BROKEN_MARK);
}

export interface Guard {
  /** Marks, in a caller's text, each character with which a control token could start. */
  mark(text: string): string;
  /** Leaves in a rendered prompt only the marks that break a control token. */
  settle(prompt: string): string;
  /** Refuses tokens with more controls than the settled prompt's template wrote. */
  check(prompt: string, ids: readonly number[]): void;
}

/** Every start is marked, since a template can join or cut texts into a spelling that none had. */
export function guardOf({ spellings, ids }: Controls, template: string): Guard {
  const spelled = anyOf(spellings.toSorted((a, b) => b.length - a.length));
  const opener = anyOf(spellings.map(([first]) => first as string));
  const tags = (template.match(TAG) ?? []).filter(
    (tag) => !spellings.some((spelling) => spelling.startsWith(tag) || tag.startsWith(spelling)),
  );
  const starts = new RegExp(`(?!${anyOf(tags)})${opener}`, 'gu');
  const marked = new RegExp(`(${opener})${anyOf([MARK])}`, 'gu');
  const opens = new RegExp(`^${spelled}`, 'u');
  const unbroken = new RegExp(`${spelled}(?!${anyOf([MARK])})`, 'gu');
  const reach = Math.max(0, ...spellings.map(({ length }) => length)) * (1 + MARK.length);
  const plain = (text: string): string => text.replaceAll(MARK, '');
  return {
    mark: (text) =>
      text
        .split(MARK)
        .map((part) => part.replace(starts, `$&${MARK}`))
        .join(BROKEN_MARK),
    settle: (prompt) =>
      prompt.replace(marked, (whole: string, first: string, at: number) =>
        opens.test(plain(prompt.slice(at, at + reach))) || first === '~' ? whole : first,
      ),
    check(prompt, tokens) {
      if (tokens.filter((id) => ids.has(id)).length <= (prompt.match(unbroken)?.length ?? 0))
        return;
      throw new InputError(
        'BAD_REQUEST',
        "a message spells a control token, which this model's tokenizer cannot take as text",
      );
    },
  };
}

function anyOf(texts: readonly string[]): string {
  const escaped = [...new Set(texts)].map((text) => text.replace(/[$()*+.?[\\\]^{|}/]/g, '\\$&'));
  return texts.length === 0 ? '(?!)' : `(?:${escaped.join('|')})`;
}
