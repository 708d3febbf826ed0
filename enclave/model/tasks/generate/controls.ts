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
/** What a template may look for in a message, such as </think>. */
const TAG = /<[^\s<>'"]{1,64}>|\[[^\s[\]'"]{1,64}\]/g;

export interface Controls {
  spellings: string[];
  /** Those that are sought after normalising, when the mark is gone. */
  unbreakable: string[];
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
  const unbreakable = special.filter(({ normalized }) => normalized).map(({ content }) => content);
  return { spellings, unbreakable, ids: new Set(ids) };
}

/** For a text that is tokenised as it stands. A mark of its own is broken by another, and so survives. */
export function keepMarks(text: string): string {
  return text.replaceAll(MARK, MARK.replace(/^./, `$&${MARK}`));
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
export function guardOf({ spellings, unbreakable, ids }: Controls, template: string): Guard {
  const broken = [...spellings, MARK];
  const opener = anyOf(broken.map(([first]) => first as string));
  const tags = (template.match(TAG) ?? []).filter(
    (tag) => !spellings.some((spelling) => spelling.startsWith(tag) || tag.startsWith(spelling)),
  );
  const starts = new RegExp(`(?!${anyOf(tags)})${opener}`, 'gu');
  const marked = new RegExp(`(${opener})${anyOf([MARK])}`, 'gu');
  const opens = new RegExp(`^${anyOf(broken)}`, 'u');
  const written = new RegExp(`${anyOf(spellings)}(?!${anyOf([MARK])})`, 'gu');
  const reach = Math.max(...broken.map(({ length }) => length)) * (1 + MARK.length);
  const refuse = (): never => {
    throw new InputError(
      'BAD_REQUEST',
      "a message spells a control token, which this model's tokenizer cannot take as text",
    );
  };
  return {
    mark: (text) => text.replace(starts, `$&${MARK}`),
    settle: (prompt) =>
      prompt.replace(marked, (whole: string, first: string, at: number) => {
        const [spelling] = opens.exec(prompt.slice(at, at + reach).replaceAll(MARK, '')) ?? [];
        if (spelling === undefined) return first;
        return unbreakable.includes(spelling) ? refuse() : whole;
      }),
    check(prompt, tokens) {
      if (tokens.filter((id) => ids.has(id)).length > (prompt.match(written)?.length ?? 0))
        refuse();
    },
  };
}

function anyOf(texts: readonly string[]): string {
  const escaped = [...new Set(texts)].map((text) => text.replace(/[$()*+.?[\\\]^{|}/]/g, '\\$&'));
  return texts.length === 0 ? '(?!)' : `(?:${escaped.join('|')})`;
}
