// The Rust tokenizer reports some faults by a panic, which ends the whole process. These are the
// known ways from a tokenizer.json to one, and they are refused first.
import { isJsonObject, type JsonValue } from '../../../protocol/json.js';

/** A repeated group with a repetition inside, such as (a+)+, once escapes and classes are out of the way. */
const NESTED_REPETITION = /\([^()]*[+*][^()]*\)[+*{]/;

/** `part` is a normalizer, a pre-tokenizer, a post-processor or a decoder, or a list of them. */
export function refusePanics(part: JsonValue | undefined): void {
  if (Array.isArray(part)) for (const item of part) refusePanics(item);
  if (!isJsonObject(part)) return;
  if (part.type === 'Precompiled' && !part.precompiled_charsmap)
    throw new Error('its Precompiled normalizer has no precompiled_charsmap');
  if (part.type === 'TemplateProcessing') {
    const known = isJsonObject(part.special_tokens) ? part.special_tokens : {};
    for (const piece of [part.single, part.pair].flat()) {
      const id =
        isJsonObject(piece) && isJsonObject(piece.SpecialToken) ? piece.SpecialToken.id : undefined;
      if (typeof id === 'string' && !Object.hasOwn(known, id))
        throw new Error(`its post_processor uses ${id}, which its special_tokens lack`);
    }
  }
  // With such a pattern, a caller's text of a few dozen letters would be enough.
  const { Regex: pattern } = part;
  if (
    typeof pattern === 'string' &&
    NESTED_REPETITION.test(pattern.replace(/\\./g, 'x').replace(/\[[^\]]*\]/g, 'x'))
  )
    throw new Error(
      `its pattern ${JSON.stringify(pattern.slice(0, 100))} can take time without bound`,
    );
  refusePanics(Object.values(part) as JsonValue[]);
}
