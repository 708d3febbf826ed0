// The tokens that are matched in a text before it is split, where a file other than tokenizer.json
// names them. transformers adds them in this order, and so gives them these ids.
import * as v from 'valibot';
import { uint } from '../../../protocol/schema.js';
import { type ModelContents, readConfig } from '../contents.js';

export const SPECIAL_TOKENS_FILE = 'special_tokens_map.json';
export const ADDED_TOKENS_FILE = 'added_tokens.json';

const flag = v.nullish(v.boolean(), false);
export const tokenSchema = v.object({
  content: v.string(),
  single_word: flag,
  lstrip: flag,
  rstrip: flag,
  normalized: v.nullish(v.boolean()),
  special: flag,
});
const named = v.union([v.string(), tokenSchema]);
const one = v.nullish(named);
const many = v.nullish(v.union([v.array(named), v.record(v.string(), named)]));

export const specialTokenFields = {
  bos_token: one,
  eos_token: one,
  unk_token: one,
  sep_token: one,
  pad_token: one,
  cls_token: one,
  mask_token: one,
  additional_special_tokens: many,
  extra_special_tokens: many,
};
const specialsSchema = v.object(specialTokenFields);

type Stated = v.InferOutput<typeof tokenSchema>;
type Specials = v.InferOutput<typeof specialsSchema>;
export type AddedToken = Stated & { normalized: boolean };
export type Role = Exclude<keyof Specials, `${string}_tokens`>;

const ROLES = Object.keys(specialTokenFields).filter((key): key is Role => key.endsWith('_token'));

export interface AddedTokens {
  /** Those that tokenizer.json lacks, or has with other flags. */
  added: AddedToken[];
  /** The text of the token that has each role. */
  roles: Partial<Record<Role, string>>;
}

export function resolveAddedTokens(
  contents: Pick<ModelContents, 'files'>,
  own: readonly Stated[],
  settings: Specials & { added_tokens_decoder?: Record<string, Stated> | null | undefined },
  defaults: Readonly<Record<string, string>> = {},
): AddedTokens {
  // Only a model from before added_tokens_decoder has its two older files read.
  const listed = settings.added_tokens_decoder;
  const older = listed ? {} : readConfig(contents, SPECIAL_TOKENS_FILE, specialsSchema);
  const numbered = listed
    ? {}
    : readConfig(contents, ADDED_TOKENS_FILE, v.record(v.string(), uint));
  const merged: Specials = { ...defaults, ...settings, ...older };
  // The classes that have <mask> let it take the space before it.
  if (defaults.mask_token === '<mask>' && typeof merged.mask_token === 'string')
    merged.mask_token = { ...complete(merged.mask_token, true), lstrip: true };
  const lists = [settings, merged].flatMap((source) =>
    [source.additional_special_tokens, source.extra_special_tokens].flatMap((list) =>
      Object.values(list ?? {}),
    ),
  );
  const specials = [...ROLES.flatMap((role) => merged[role] || []), ...lists].map((token) =>
    complete(token, true),
  );
  const isSpecial = (content: string): boolean =>
    specials.some((token) => token.content === content);

  const known = new Map(own.map((token) => [token.content, complete(token, token.special)]));
  const added: AddedToken[] = [];
  const add = (token: AddedToken, replace: boolean): void => {
    const before = known.get(token.content);
    if (before && (!replace || FLAGS.every((name) => before[name] === token[name]))) return;
    known.set(token.content, token);
    added.push(token);
  };
  for (const token of Object.values(listed ?? {})) add(complete(token, token.special), true);
  for (const [content] of Object.entries(numbered ?? {}).sort(([, a], [, b]) => a - b))
    add(complete(content, isSpecial(content)), false);
  for (const token of specials) add(token, false);

  const roles = ROLES.flatMap((role) =>
    merged[role] ? [[role, complete(merged[role], true).content]] : [],
  );
  return { added, roles: Object.fromEntries(roles) };
}

const FLAGS = ['single_word', 'lstrip', 'rstrip', 'normalized'] as const;

function complete(token: string | Stated, special: boolean): AddedToken {
  const stated = typeof token === 'string' ? v.parse(tokenSchema, { content: token }) : token;
  return { ...stated, special, normalized: stated.normalized ?? !special };
}
