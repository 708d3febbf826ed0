// A request's texts through the tokenizer and the graph, a part at a time, so that memory stays bounded.
import { InputError } from '../../../protocol/errors.js';
import type { Run } from '../runtime/run.js';
import { type RowOutput, runRows } from './feed.js';
import type { TextPlan } from './plan.js';
import type { Pieces, Splitter, Wanted } from './splitter.js';
import { countSpecial, fill, type Row } from './template.js';

const PART = { texts: 256, characters: 1 << 16 };

/** What a thread needs to run a model. */
export interface Engine {
  run: Run;
  splitter: Splitter;
}

export interface Texts {
  texts: readonly string[];
  /** Whether a text over the limit is refused, and not cut. */
  refuseLong?: boolean;
  wanted?: Partial<Wanted>;
  /** The tokens that fill the template. By default, those of the text. */
  arrange?(pieces: Pieces): number[][];
}

export interface TextResult extends RowOutput {
  index: number;
  pieces: Pieces;
  row: Row;
}

/** Gives what `take` makes of each text's output, in the order of the texts. */
export async function runTexts<T>(
  { run, splitter }: Engine,
  plan: TextPlan,
  { texts, refuseLong, wanted, arrange = ({ ids }) => [ids] }: Texts,
  take: (result: TextResult) => T,
): Promise<T[]> {
  const results = Array<T>(texts.length);
  for (let from = 0; from < texts.length; ) {
    const part = nextPart(texts, from);
    const pieces = await splitter.split(part, {
      keep: roomIn(plan),
      fromEnd: plan.cutsLeft,
      ...wanted,
    });
    const rows = pieces.map((one, at) => {
      const kept = arrange(one);
      if (refuseLong && one.length > (kept.at(-1)?.length ?? 0)) throw tooLong(from + at, plan);
      return fill(plan.template, ...kept);
    });
    runRows(run, plan, rows, (output, at) => {
      const index = from + at;
      results[index] = take({
        ...output,
        index,
        pieces: pieces[at] as Pieces,
        row: rows[at] as Row,
      });
    });
    from += part.length;
  }
  return results;
}

/** How many of the texts' own tokens fit. */
export function roomIn({ maxTokens, template }: TextPlan): number {
  return maxTokens - countSpecial(template);
}

export function tooLong(index: number, { maxTokens }: TextPlan): InputError {
  return new InputError(
    'BAD_REQUEST',
    `text ${index} does not fit in the model's ${maxTokens} tokens, and "truncate" is false`,
  );
}

/** Throws unless the output has `count` finite numbers. `what` names one of them. */
export function requireNumbers({ values }: RowOutput, count: number, what: string): void {
  if (values.length !== count || !values.every(Number.isFinite))
    throw new InputError('MODEL_INVALID', `the model did not give a finite ${what}`);
}

function nextPart(texts: readonly string[], from: number): string[] {
  const part: string[] = [];
  let characters = 0;
  for (const text of texts.slice(from, from + PART.texts)) {
    characters += text.length;
    if (part.length > 0 && characters > PART.characters) break;
    part.push(text);
  }
  return part;
}
