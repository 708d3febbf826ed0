// A language model's answer. A stream's chunks follow the clock, so their text is compared joined.
import { setTimeout as sleep } from 'node:timers/promises';
import * as v from 'valibot';
import type { StreamedAnswer } from '../../enclave/model/tasks/generate/generation.js';
import { utf8 } from '../../protocol/bytes.js';
import { ServiceError } from '../../protocol/errors.js';
import { isJsonObject, type JsonObject } from '../../protocol/json.js';
import { type AnswerStream, toAnswerStream } from '../../protocol/stream/answer.js';
import { EventReader, type StreamEvent } from '../../protocol/stream/events.js';
import { type Comparison, compare, compareTexts, differs, rounded } from './compare.js';
import { readPadded } from './written.js';

const POLL_MS = 10;
/** A log probability is the difference of two logits, and has the rounding of those larger numbers. */
const LOGPROB_COARSENESS = 5;

const textChunk = v.looseObject({
  choices: v.strictTuple([
    v.union([
      v.looseObject({ finish_reason: v.null(), delta: v.looseObject({ content: v.string() }) }),
      v.looseObject({ finish_reason: v.null(), delta: v.optional(v.never()), text: v.string() }),
    ]),
  ]),
});

/** A stream, with the chunks of text between its opening and its closing taken apart. */
interface Joined {
  text: string;
  /** Each list under `logprobs`, by its name. */
  lists: Map<string, unknown[]>;
  /** What is left of each chunk of text. */
  shells: object[];
  closing: JsonObject[];
}

export function compareWhole(
  response: Uint8Array,
  replayed: Uint8Array,
  comparison: Comparison,
): void {
  const { json: signed, tail } = readPadded(response);
  const ours = readPadded(replayed).json as { choices: JsonObject[] };
  const choices = ours.choices.map((one) => ({ ...one, logprobs: likelihoods(one.logprobs) }));
  // Another text has another count of tokens too, which stands earlier and says less.
  if (isJsonObject(signed)) compare(signed.choices, choices, 'choices', comparison);
  compare(signed, { ...ours, choices }, '', comparison);
  if (tail.length > 0) throw differs('the end of the JSON', 'more bytes', undefined);
}

export async function compareStream(
  { chunks, complete }: Pick<AnswerStream, 'chunks' | 'complete'>,
  answer: StreamedAnswer,
  comparison: Comparison,
): Promise<void> {
  const signed = join(chunks);
  const ends = complete || signed.closing.length > 0;
  const replayed = await generate(answer, (ours) => !ends && covers(ours, signed), signed.text);
  const ours = join(replayed);
  // Only a stream that stops within its text may have less of it.
  const shown = <T extends string | unknown[]>(all: T, { length }: T): T =>
    (ends ? all : all.slice(0, length)) as T;

  compare(chunks[0], replayed[0], 'chunks[0]', comparison);
  compareTexts(signed.text, shown(ours.text, signed.text), 'the text');
  for (const [at, shell] of signed.shells.entries())
    compare(shell, ours.shells[0], `chunks[${at + 1}]`, comparison);
  for (const [name, list] of ours.lists) {
    const theirs = signed.lists.get(name) ?? [];
    compare(theirs, likelihoods(shown(list, theirs), name), `logprobs.${name}`, comparison);
  }
  const count = Math.max(signed.closing.length, complete ? ours.closing.length : 0);
  for (let at = 0; at < count; at++) {
    const place = `chunks[${1 + signed.shells.length + at}]`;
    compare(signed.closing[at], ours.closing[at], place, comparison);
  }
}

/** Goes on to the end, or until there is `enough`, or until the text has parted from `signedText`. */
async function generate(
  answer: StreamedAnswer,
  enough: (ours: Joined) => boolean,
  signedText: string,
): Promise<JsonObject[]> {
  const reader = new EventReader();
  const events: StreamEvent[] = [];
  for (; ; await sleep(POLL_MS)) {
    const added = reader.add(utf8(answer.take() + (answer.ending() ?? '')));
    if (added.length === 0) continue;
    events.push(...added);
    const { chunks, complete, error } = toAnswerStream(events);
    if (error)
      throw new ServiceError('INTERNAL', `the replay failed: ${JSON.stringify(error.error)}`);
    const ours = join(chunks);
    if (complete || enough(ours) || !signedText.startsWith(ours.text)) return chunks;
  }
}

function covers(ours: Joined, signed: Joined): boolean {
  return (
    ours.text.length >= signed.text.length &&
    (ours.shells.length > 0 || signed.shells.length === 0) &&
    [...signed.lists].every(([name, { length }]) => length <= (ours.lists.get(name)?.length ?? 0))
  );
}

function join([, ...chunks]: readonly JsonObject[]): Joined {
  const joined: Joined = { text: '', lists: new Map(), shells: [], closing: [] };
  for (const chunk of chunks) {
    if (joined.closing.length > 0 || !v.is(textChunk, chunk)) {
      joined.closing.push(chunk);
      continue;
    }
    const [choice] = chunk.choices;
    const shell: Record<string, unknown> = { ...choice };
    const text = choice.delta ? choice.delta.content : String(choice.text);
    // Halves that JavaScript joins stay two broken characters in other languages.
    if (/\p{Cs}/u.test(text)) throw differs('the text', 'half a character', undefined);
    joined.text += text;
    if (choice.delta) shell.delta = { ...choice.delta, content: '' };
    else shell.text = '';
    if (isJsonObject(choice.logprobs)) shell.logprobs = takeLists(choice.logprobs, joined.lists);
    joined.shells.push({ ...chunk, choices: [shell] });
  }
  return joined;
}

/** Adds each list to its fellows, and gives `logprobs` with those lists empty. */
function takeLists(logprobs: JsonObject, lists: Joined['lists']): object {
  const emptied = Object.entries(logprobs).map(([name, value]) => {
    if (!Array.isArray(value)) return [name, value];
    const list = lists.get(name) ?? [];
    for (const item of value) list.push(item);
    lists.set(name, list);
    return [name, []];
  });
  return Object.fromEntries(emptied);
}

/** Marks the numbers under `logprobs` that are computed: all but a token's bytes and its place. */
function likelihoods(value: unknown, name?: string): unknown {
  if (Array.isArray(value))
    return name === 'bytes' || name === 'text_offset'
      ? value
      : value.map((item) => likelihoods(item));
  if (typeof value === 'number') return rounded(value, 1, LOGPROB_COARSENESS);
  if (!isJsonObject(value)) return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, item]) => [key, likelihoods(item, key)]),
  );
}
