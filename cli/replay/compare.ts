// Holds a signed value against the replayed one. Nothing may differ but what is marked to.
import { VerificationError } from '../../protocol/errors.js';
import { stringifyExactJson } from '../../protocol/exact-json.js';
import { isJsonObject } from '../../protocol/json.js';

/** About ten times what processors were seen to differ by (docs/replay.md). */
export const DEFAULT_TOLERANCE = 2e-5;

const SHOWN_CHARS = 60;
/** Below this, a float32 that rounding has moved is hardly ever whole. Such a number is a count or an id. */
const COUNTS_BELOW = 2 ** 20;

export interface Difference {
  /** A path into the response, such as `outputs[0].data[3]`. */
  at: string;
  signed: string;
  replayed: string;
}

export class Disagreement extends VerificationError {
  readonly difference: Difference;

  constructor(difference: Difference) {
    const { at, signed, replayed } = difference;
    super('ANSWER_DIFFERS', `the signed answer has ${signed} at ${at}, and the replay ${replayed}`);
    this.difference = difference;
  }
}

/** The largest difference that was put down to rounding. */
export interface Rounding {
  at: string;
  absolute: number;
  /** Against the number's size, as is `allowed`. */
  relative: number;
  allowed: number;
}

export interface Comparison {
  readonly tolerance: number;
  largest: Rounding | null;
}

/** Stands in a replayed value where equality is the wrong test. Parsed JSON holds no function. */
export type Matcher = (signed: unknown, at: string, comparison: Comparison) => void;

/** Throws at the first difference. Members must be the same ones, in the same order. */
export function compare(
  signed: unknown,
  replayed: unknown,
  at: string,
  comparison: Comparison,
): void {
  if (typeof replayed === 'function') (replayed as Matcher)(signed, at, comparison);
  else if (Array.isArray(replayed)) {
    eachItem(signed, replayed, at, (item, index) =>
      compare(item, replayed[index], `${at}[${index}]`, comparison),
    );
  } else if (isJsonObject(replayed)) {
    if (!isJsonObject(signed)) throw differs(at, signed, replayed);
    const [theirs, ours] = [Object.keys(signed), Object.keys(replayed)];
    const inside = (name: string): string => (at === '' ? name : `${at}.${name}`);
    const extra = theirs.find((name) => !ours.includes(name));
    if (extra !== undefined) throw differs(inside(clip(extra)), signed[extra], undefined);
    for (const name of ours) compare(signed[name], replayed[name], inside(name), comparison);
    if (theirs.join() !== ours.join()) throw differs(inside('(order of members)'), theirs, ours);
  } else if (typeof signed === 'string' && typeof replayed === 'string')
    compareTexts(signed, replayed, at);
  else if (!Object.is(signed, replayed)) throw differs(at, signed, replayed);
}

export function compareTexts(signed: string, replayed: string, at: string): void {
  if (signed === replayed) return;
  const [theirs, ours] = [[...signed], [...replayed]];
  if (Math.max(theirs.length, ours.length) < SHOWN_CHARS / 2) throw differs(at, signed, replayed);
  let same = 0;
  while (theirs[same] === ours[same]) same++;
  const rest = (chars: string[]): string | undefined =>
    chars.slice(same, same + SHOWN_CHARS).join('') || undefined;
  throw differs(`${at}, character ${same + 1}`, rest(theirs), rest(ours));
}

/**
 * A computed number. A sum that nearly cancels keeps the rounding of its terms, so one smaller than
 * `floor` may differ by as much as `floor` may. `coarseness` multiplies the tolerance.
 */
export function rounded(replayed: unknown, floor: number, coarseness: number = 1): Matcher {
  return (signed, at, comparison) => {
    if (Object.is(signed, replayed)) return;
    const [theirs, ours] = [finite(signed), finite(replayed)];
    const absolute = Math.abs(theirs - ours);
    const relative = absolute === 0 ? 0 : absolute / Math.max(Math.abs(ours), floor);
    const allowed = comparison.tolerance * coarseness;
    const areCounts = absolute > 0 && [theirs, ours].every(isCount);
    if (!(relative <= allowed) || areCounts) throw differs(at, signed, replayed);
    if (relative >= (comparison.largest?.relative ?? 0))
      comparison.largest = { at, absolute, relative, allowed };
  };
}

export function roundedList(replayed: readonly unknown[], coarseness?: number): Matcher {
  const floor = floorOf(replayed);
  return (signed, at, comparison) =>
    eachItem(signed, replayed, at, (item, index) => {
      if (!Object.is(item, replayed[index]))
        rounded(replayed[index], floor, coarseness)(item, `${at}[${index}]`, comparison);
    });
}

/** The largest of these, but at most 1, so that one large number does not loosen the rest. */
export function floorOf(values: readonly unknown[]): number {
  const largest = (most: number, value: unknown): number =>
    Math.max(most, Math.abs(finite(value)) || 0);
  return Math.min(1, values.reduce(largest, 0));
}

export function differs(at: string, signed: unknown, replayed: unknown): Disagreement {
  return new Disagreement({ at: at || 'the top', signed: show(signed), replayed: show(replayed) });
}

function eachItem(
  signed: unknown,
  replayed: readonly unknown[],
  at: string,
  visit: (item: unknown, index: number) => void,
): void {
  if (!Array.isArray(signed)) throw differs(at, signed, replayed);
  const shared = Math.min(signed.length, replayed.length);
  for (let index = 0; index < shared; index++) visit(signed[index], index);
  if (signed.length !== replayed.length)
    throw differs(`${at}[${shared}]`, signed[shared], replayed[shared]);
}

/** NaN, which is near nothing, for all else. A float of 16 digits or more is parsed as a bigint. */
function finite(value: unknown): number {
  const number = typeof value === 'bigint' ? Number(value) : value;
  return typeof number === 'number' && Number.isFinite(number) ? number : Number.NaN;
}

function isCount(value: number): boolean {
  return Number.isInteger(value) && Math.abs(value) < COUNTS_BELOW;
}

function show(value: unknown): string {
  if (value === undefined) return 'nothing';
  if (typeof value === 'function') return 'a value';
  if (isJsonObject(value)) return 'an object';
  if (Array.isArray(value) && value.some((item) => typeof item !== 'string')) return 'a list';
  return clip(stringifyExactJson(value));
}

function clip(text: string): string {
  return text.length > SHOWN_CHARS ? `${text.slice(0, SHOWN_CHARS)}…` : text;
}
