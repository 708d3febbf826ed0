// The bytes that each token stands for. A character may span tokens, so text is made from these.
import type { Tokenizer } from 'tokenizers';
import { isJsonObject, type JsonObject } from '../../../../protocol/json.js';

/** Its arrays are shared between threads. */
export interface Vocabulary {
  bytes: Uint8Array;
  /** Where each token's bytes start, and where the last one's end. */
  starts: Uint32Array;
  /** Whether a text's first token has a space that is not part of the text. */
  leadingSpace: boolean;
}

/** A graph may have more logits than the tokenizer has tokens. Those stand for nothing. */
export function bytesOfToken({ bytes, starts }: Vocabulary, id: number): Uint8Array {
  return bytes.subarray(starts[id] ?? 0, starts[id + 1] ?? 0);
}

/** `decoder` is tokenizer.json's. */
export function readVocabulary(tokenizer: Tokenizer, decoder: unknown): Vocabulary {
  const { spell, leadingSpace } = readDecoder(decoder);
  const tokens: (Buffer | undefined)[] = [];
  for (const [token, id] of Object.entries(tokenizer.getVocab(true))) {
    if (id >= 1 << 24) throw new Error(`its tokenizer has a token with the id ${id}`);
    tokens[id] = spell(token);
  }
  const starts = new Uint32Array(new SharedArrayBuffer(4 * (tokens.length + 1)));
  for (const [id, token] of tokens.entries())
    starts[id + 1] = (starts[id] as number) + (token?.length ?? 0);
  const bytes = new Uint8Array(new SharedArrayBuffer(starts[tokens.length] as number));
  for (const [id, token] of tokens.entries()) if (token) bytes.set(token, starts[id]);
  return { bytes, starts, leadingSpace };
}

function readDecoder(decoder: unknown): { spell(token: string): Buffer; leadingSpace: boolean } {
  if (!isJsonObject(decoder))
    return { spell: (token) => Buffer.from(` ${token}`), leadingSpace: true };
  const parts = [decoder.decoders ?? decoder].flat() as JsonObject[];
  const types = parts.map(({ type }) => type).join(' ');
  if (types === 'ByteLevel') return { spell: fromByteLevel, leadingSpace: false };

  // The other family is SentencePiece's.
  const [, first, fallback, strips] =
    /^(?:(Replace|Metaspace) )?(ByteFallback )?(?:Fuse (Strip )?)?$/.exec(`${types} `) ?? [];
  const [head = {}, last = {}] = [parts[0], parts.at(-1)];
  const [space, by] =
    first === 'Replace'
      ? [isJsonObject(head.pattern) && head.pattern.String, head.content]
      : [head.replacement ?? ' ', ' '];
  const plainStrip = !strips || (last.content === ' ' && last.start === 1 && last.stop === 0);
  if (!(first || fallback || types === 'Fuse') || typeof space !== 'string' || !plainStrip)
    throw new Error(`Airlock does not implement its tokenizer's decoder, ${types.slice(0, 100)}`);
  const prepends = head.prepend_scheme !== 'never' && head.add_prefix_space !== false;
  return {
    spell: (token) =>
      fallback && /^<0x[\dA-Fa-f]{2}>$/.test(token)
        ? Buffer.from(token.slice(3, 5), 'hex')
        : Buffer.from(token.replaceAll(space, () => String(by))),
    leadingSpace: Boolean(strips) || (first === 'Metaspace' && prepends),
  };
}

/** GPT-2 spells a byte that prints as itself, and the others, in order, from U+0100 on. */
const BYTE_OF = new Map<string, number>();
for (let byte = 0, next = 256; byte < 256; byte++) {
  const prints = (byte > 32 && byte < 127) || (byte > 160 && byte !== 173);
  BYTE_OF.set(String.fromCharCode(prints ? byte : next++), byte);
}

/** An added token may be in no such spelling. */
function fromByteLevel(token: string): Buffer {
  const bytes = Array.from(token, (character) => BYTE_OF.get(character) ?? -1);
  return bytes.includes(-1) ? Buffer.from(token) : Buffer.from(bytes);
}
