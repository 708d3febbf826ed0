// The special tokens around a text or a pair, and the cut that makes room for them.
import type { Tokenizer } from 'tokenizers';
import type { Pieces } from './splitter.js';
import type { TokenizerFiles } from './tokenizer-files.js';

/** A special token's id, or the number of the text that stands here; and its token type. */
export type Slot = { id: number; type: number } | { text: number; type: number };
export type Template = readonly Slot[];

/** What the graph is given for one text or pair. */
export interface Row {
  ids: number[];
  types: number[];
}

/** Found by trying the tokenizer, which has several kinds of post-processor. */
export async function findTemplate(
  tokenizer: Tokenizer,
  files: TokenizerFiles,
  texts: 1 | 2,
): Promise<Template> {
  const slots = files.wrap ? wrapped(tokenizer, files, texts) : await tried(tokenizer, texts);
  return files.typeIds ? slots : slots.map((slot) => ({ ...slot, type: 0 }));
}

async function tried(tokenizer: Tokenizer, texts: number): Promise<Slot[]> {
  const sample = `a ${tokenizer.idToToken(tokenizer.getVocabSize(false) - 1)}`;
  const encoding = await tokenizer.encode(sample, texts === 2 ? sample : null);
  const [ids, types, special] = [
    encoding.getIds(),
    encoding.getTypeIds(),
    encoding.getSpecialTokensMask(),
  ];
  const sequences = encoding.getSequenceIds();
  const slots: Slot[] = [];
  for (const [at, id] of ids.entries()) {
    const type = types[at] ?? 0;
    if (special[at]) slots.push({ id, type });
    else if (at === 0 || special[at - 1] || sequences[at] !== sequences[at - 1])
      slots.push({ text: sequences[at] ?? 0, type });
  }
  const places = slots.flatMap((slot) => ('text' in slot ? slot.text : []));
  if (String(places.sort()) === (texts === 2 ? '0,1' : '0')) return slots;
  throw new Error('the post_processor of tokenizer.json does not place each text once');
}

function wrapped(tokenizer: Tokenizer, { wrap, roles }: TokenizerFiles, texts: number): Slot[] {
  const special = (end: 'bos' | 'eos', type: number): Slot[] => {
    if (!wrap?.[end]) return [];
    const id = tokenizer.tokenToId(roles[`${end}_token`] ?? '');
    if (id === null) throw new Error(`add_${end}_token is set, and there is no ${end}_token`);
    return [{ id, type }];
  };
  return Array.from({ length: texts }, (_, text) => [
    ...special('bos', text),
    { text, type: text },
    ...special('eos', text),
  ]).flat();
}

export function countSpecial(template: Template): number {
  return template.filter((slot) => 'id' in slot).length;
}

export function fill(template: Template, ...texts: (readonly number[])[]): Row {
  const parts = template.map((slot) => ('id' in slot ? [slot.id] : (texts[slot.text] ?? [])));
  return {
    ids: ([] as number[]).concat(...parts),
    types: ([] as number[]).concat(
      ...parts.map(({ length }, at) => Array(length).fill(template[at]?.type)),
    ),
  };
}

/** The library's "longest first": the longer text is cut first, and then keeps the odd token. */
export function cutPair(
  first: Pieces,
  second: Pieces,
  room: number,
  left: boolean,
): [number[], number[]] {
  const shorter = Math.min(first.length, second.length, Math.floor(room / 2));
  const cut = ({ ids }: Pieces, keep: number): number[] =>
    left ? ids.slice(Math.max(0, ids.length - keep)) : ids.slice(0, keep);
  return first.length > second.length
    ? [cut(first, room - shorter), cut(second, shorter)]
    : [cut(first, shorter), cut(second, room - shorter)];
}
