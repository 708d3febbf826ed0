// Picks the next token: a pure function of the settings, the seed, the tokens so far and the logits.
// The steps and their order are transformers'. None of them sorts the vocabulary.
import { utf8 } from '../../../../protocol/bytes.js';
import { sha256 } from '../../../../protocol/crypto/index.js';
import { ServiceError } from '../../../../protocol/errors.js';

export interface Sampling {
  /** With 0, the likeliest token is taken. */
  temperature: number;
  /** Off unless it is over 0. */
  topK: number;
  topP: number;
  minP: number;
  repetitionPenalty: number;
  presencePenalty: number;
  frequencyPenalty: number;
}

export type Likelihood = [id: number, logprob: number];

/** Logits are counted in bands, by how far below the greatest they are. */
const [BANDS_PER_UNIT, LAST_BAND] = [32, 1023];
/** A token is never drawn if the likeliest is e^24 times as likely. A quarter of a million such have a chance of 1 in 100,000 between them. */
const NEGLIGIBLE = -24;
/** What OpenAI gives for a token that cannot come. */
const IMPOSSIBLE = -9999;

/** Gives a function from each step's logits, which it leaves as they are, to its token. */
export function sampler(
  sampling: Sampling,
  seed: number,
  prompt: readonly number[],
): (logits: Float32Array) => number {
  const { repetitionPenalty: repetition, presencePenalty, frequencyPenalty } = sampling;
  const penalises = repetition !== 1 || presencePenalty !== 0 || frequencyPenalty !== 0;
  // How often each token was generated. One that only the prompt has stands here with 0.
  const counts = new Map(repetition === 1 ? [] : prompt.map((id) => [id, 0]));
  let step = 0;
  return (logits) => {
    const scores = penalises ? scratch(logits.length).penalised.subarray(0, logits.length) : logits;
    if (penalises) scores.set(logits);
    for (const [id, count] of counts) {
      const logit = logits[id] as number;
      const repeated = logit < 0 ? logit * repetition : logit / repetition;
      scores[id] = repeated - count * frequencyPenalty - (count > 0 ? presencePenalty : 0);
    }
    const best = greatest(scores);
    const id =
      sampling.temperature === 0 ? best : draw(scores, best, sampling, uniform(seed, step++));
    if (penalises) counts.set(id, (counts.get(id) ?? 0) + 1);
    return id;
  };
}

/** The model's own log probabilities, before any setting: of `id`, and of the `count` likeliest. */
export function likelihoods(logits: Float32Array, id: number, count: number): Likelihood[] {
  const most = logits[greatest(logits)] as number;
  const floor = count > 0 ? floorOf(logits, most, count) : Infinity;
  const top: number[] = [];
  let sum = 0;
  for (let at = 0; at < logits.length; at++) {
    const logit = logits[at] as number;
    sum += Math.exp(logit - most);
    if (logit >= floor) top.push(at);
  }
  top.sort((a, b) => (logits[b] as number) - (logits[a] as number) || a - b);
  return [id, ...top.slice(0, count)].map((one) => [
    one,
    Math.max(IMPOSSIBLE, Math.fround((logits[one] as number) - most - Math.log(sum))),
  ]);
}

function greatest(scores: Float32Array): number {
  let best = 0;
  let most = -Infinity;
  for (let at = 0; at < scores.length; at++) {
    const score = scores[at] as number;
    if (score <= most) continue;
    best = at;
    most = score;
    if (Number.isNaN(score)) break;
  }
  if (Number.isFinite(most)) return best;
  throw new ServiceError('INTERNAL', 'the model gave logits that are not numbers');
}

/** From 0 up to 1. */
function uniform(seed: number, step: number): number {
  return Buffer.from(sha256(utf8(`${seed} ${step}`))).readUIntBE(0, 6) / 2 ** 48;
}

function draw(scores: Float32Array, best: number, sampling: Sampling, chance: number): number {
  const { temperature, topK, topP, minP } = sampling;
  const most = scores[best] as number;
  const least = Math.max(
    topK > 0 ? floorOf(scores, most, topK) : -Infinity,
    most + temperature * NEGLIGIBLE,
  );
  const { ids, kept, weights } = scratch(scores.length);
  let [count, total] = [0, 0];
  for (let at = 0; at < scores.length; at++) {
    const score = scores[at] as number;
    if (score < least) continue;
    ids[count] = at;
    kept[count] = score;
    weights[count] = Math.exp((score - most) / temperature);
    total += weights[count++] as number;
  }
  if (topP < 1 || minP > 0) {
    const floor = topP < 1 ? floorOf(kept.subarray(0, count), most, topP * total, weights) : least;
    total = 0;
    for (let at = 0; at < count; at++) {
      if ((kept[at] as number) < floor || (weights[at] as number) < minP) weights[at] = 0;
      total += weights[at] as number;
    }
  }
  let left = chance * total;
  for (let at = 0; at < count; at++) {
    left -= weights[at] as number;
    if (left < 0) return ids[at] as number;
  }
  return best;
}

/**
 * The score at which the tokens, from the greatest down, come to `wanted`: in number, or in weight.
 * Only the band in which that happens is sorted.
 */
function floorOf(
  scores: Float32Array,
  most: number,
  wanted: number,
  weights?: Float32Array,
): number {
  const { bands } = scratch(scores.length);
  const sums = new Float64Array(LAST_BAND + 1);
  for (let at = 0; at < scores.length; at++) {
    const below = (most - (scores[at] as number)) * BANDS_PER_UNIT;
    const band = below < LAST_BAND ? below | 0 : LAST_BAND;
    bands[at] = band;
    (sums[band] as number) += weights ? (weights[at] as number) : 1;
  }
  let [band, left] = [0, wanted];
  while (band < LAST_BAND && (sums[band] as number) < left) left -= sums[band++] as number;
  const members: number[] = [];
  for (let at = 0; at < scores.length; at++) if (bands[at] === band) members.push(at);
  for (const at of members.sort((a, b) => (scores[b] as number) - (scores[a] as number))) {
    left -= weights ? (weights[at] as number) : 1;
    if (left <= 0) return scores[at] as number;
  }
  return band === LAST_BAND ? -Infinity : (scores[members.at(-1) as number] as number);
}

const arraysOf = (length: number) => ({
  penalised: new Float32Array(length),
  kept: new Float32Array(length),
  weights: new Float32Array(length),
  ids: new Int32Array(length),
  bands: new Int32Array(length),
});
let arrays = arraysOf(0);

/** A step writes each place before it reads it, so nothing passes from one sequence to another. */
function scratch(length: number): typeof arrays {
  if (arrays.ids.length < length) arrays = arraysOf(length);
  return arrays;
}
